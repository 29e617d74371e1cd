"""Rows of text as a table."""

from collections.abc import Sequence
from typing import Any


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a line for each row, indented and with its cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def brief(value: Any) -> str:
    """Return a parameter's value in a few characters."""
    if shape := getattr(value, "shape", ()):
        return f"an array of shape {shape}"
    try:
        return f"{float(value):.5g}"
    except TypeError:  # JAX is tracing it
        return "traced"


def printable(text: str) -> str:
    """Return a user's text on one line, with an escape for each character that does not print."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
