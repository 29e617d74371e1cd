"""Messages and tables. All text is printed as it is, never as markup."""

import sys
from collections.abc import Sequence
from typing import TextIO

from uhecr_jax.core.formatting import aligned, printable


def _write(text: str, stream: TextIO) -> None:
    lines, encoding = "\n".join(map(printable, text.split("\n"))), stream.encoding or "utf-8"
    print(lines.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def say(text: str = "") -> None:
    """Print a result."""
    _write(text, sys.stdout)


def warn(text: str) -> None:
    """Print something that the user should know."""
    _write(f"warning: {text}", sys.stderr)


def fail(text: str) -> None:
    """Print why a command failed."""
    _write(f"error: {text}", sys.stderr)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns."""
    for line in aligned(rows):
        say(line)
