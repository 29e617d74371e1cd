"""A claim, the ways in which it is judged, and the table of them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from uhecr_jax.storage.files import write_ecsv

FORMAT_VERSION = 1
SAME = 0.1  # curves that the paper calls the same, on its logarithmic axes
MUCH = 2.0  # the least factor between curves that it calls different


class Claim(NamedTuple):
    """The paper's number and ours. For two curves, these are 1 and their decisive ratio."""

    claim: str
    paper: float
    computed: float
    holds: bool
    criterion: str


def near(claim: str, paper: float, computed: ArrayLike, tolerance: float) -> Claim:
    """Return the claim that all the computed values are near the paper's. It shows the worst."""
    values = np.ravel(computed)
    with np.errstate(divide="ignore", invalid="ignore"):
        worst = float(values[np.argmax(np.abs(np.log(values / paper)))])
    holds = bool(np.all(np.abs(values / paper - 1) <= tolerance))
    return Claim(claim, paper, worst, holds, f"within {100 * tolerance:g}%")


def agree(claim: str, ratios: Iterable[ArrayLike], tolerance: float = SAME) -> Claim:
    """Return the claim that every ratio is near 1."""
    return near(claim, 1.0, np.concatenate([np.ravel(ratio) for ratio in ratios]), tolerance)


def exceed(claim: str, bound: float, values: Iterable[ArrayLike]) -> Claim:
    """Return the claim that every value is above a bound. It shows the least."""
    least = float(np.concatenate([np.ravel(value) for value in values]).min())
    return Claim(claim, bound, least, least > bound, f"above {bound:g}")


def ratio(above: np.ndarray, below: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return the ratio of two curves at some of their points."""
    return above[where] / below[where]


def write_claims(claims: Sequence[Claim], path: Path, meta: Mapping[str, Any]) -> None:
    """Write the claims as ECSV, whole or not at all."""
    table = Table(rows=claims, names=Claim._fields, meta={**meta, "format_version": FORMAT_VERSION})
    write_ecsv(path, table)
