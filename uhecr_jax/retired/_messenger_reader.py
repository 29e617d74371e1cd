"""The entry points that neutrinos and gamma rays had, on top of the one reader."""

from pathlib import Path
from typing import Any

from uhecr_jax.data import reader
from uhecr_jax.data.hint import Hint


def read_neutrinos(lines: list[str], hint: Hint) -> Any:
    """Return a detector."""
    return reader._from_lines(lines, hint, "neutrinos", Path("the table"), [])


def read_gamma_rays(lines: list[str], hint: Hint) -> Any:
    """Return the flux in each band."""
    return reader._from_lines(lines, hint, "gamma_rays", Path("the table"), [])


def check(table: Any) -> None:
    """Refuse what cannot be such a table."""
    reader.check(table, [])
