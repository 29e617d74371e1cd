"""Text for people: rows as a table, and numbers to two digits of their error."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

LIMIT_PROBABILITY = 0.95  # that a quoted limit holds


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a line for each row, indented and with its cells in columns."""
    # Not Rich's table: to set one up and capture it as plain text takes more lines than this.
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


def power_of_ten(numbers: Sequence[float]) -> int:
    """Return the power of ten in which to quote some numbers."""
    largest = max(map(abs, numbers), default=0.0) or 1.0
    return 0 if 1e-3 < largest < 1e5 else math.floor(math.log10(largest))


def digits_to_error(
    numbers: Sequence[float], error: float, power: int | None = None
) -> tuple[list[str], int]:
    """Return the numbers as text, in units of the power of ten that is returned with them."""
    largest = max(map(abs, numbers)) or 1.0
    power = power_of_ten(numbers) if power is None else power
    digits = min(max(1 - math.floor(math.log10(error or largest / 1e4) - power), 0), 8)
    return [f"{number / 10.0**power:.{digits}f}" for number in numbers], power


def rounded(value: float, low: float, high: float) -> tuple[list[str], int]:
    """Return a value and its interval to two digits of the half-width, and their power of ten."""
    return digits_to_error((value, low, high), (high - low) / 2)


def with_error(value: float, error: float | None, at_bound: str | None = None) -> str:
    """Return a value with its error, which is one-sided at a bound."""
    if not error or not math.isfinite(error):
        return f"{value:.5g} (no error)"
    texts, power = digits_to_error((value, error), error)
    text = {None: " ± ", "lower": " +", "upper": " -"}[at_bound].join(texts)
    return (f"({text})e{power}" if power else text) + (" (at its bound)" if at_bound else "")


def limit_in(figures: Mapping[str, Any]) -> tuple[str, float] | None:
    """Return "<" or ">" and the limit, if a posterior's figures have one."""
    limits = (
        (sign, figures.get(f"{side}_limit")) for sign, side in (("<", "upper"), (">", "lower"))
    )
    return next(((sign, float(limit)) for sign, limit in limits if limit is not None), None)


def quoted(figures: Mapping[str, Any]) -> tuple[str, str]:
    """Return a posterior's median and its interval, or else its limit and what that is."""
    if limit := limit_in(figures):
        return f"{limit[0]} {limit[1]:.1e}".replace("e+", "e"), f"{LIMIT_PROBABILITY:.0%} limit"
    value, low, high = figures["value"], figures["low"], figures["high"]
    if 0 < 30 * low < high:  # over decades, the digits of the width would leave zeros
        middle, first, last = (f"{number:.2g}".replace("e+", "e") for number in (value, low, high))
        return middle, f"{first} to {last}"
    (middle, first, last), power = rounded(value, low, high)
    unit = f"e{power}" if power else ""
    return middle + unit, f"{first}{unit} to {last}{unit}"


def prior_in_words(prior: Mapping[str, Any]) -> str:
    """Return the log-uniform prior on which a limit rests."""
    return f"log-uniform from {prior['min']:g} to {prior['max']:g}".replace("e+", "e")
