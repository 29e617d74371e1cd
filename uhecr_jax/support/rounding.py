"""Numbers as they are quoted, in a picture or on the terminal: to two digits of their error."""

import math
from collections.abc import Sequence


def power_of(numbers: Sequence[float]) -> int:
    """Return the power of ten in which to quote some numbers."""
    largest = max(map(abs, numbers), default=0.0) or 1.0
    return 0 if 1e-3 < largest < 1e5 else math.floor(math.log10(largest))


def to_error(
    numbers: Sequence[float], error: float, power: int | None = None
) -> tuple[list[str], int]:
    """Return the numbers as text, in units of the power of ten that is returned with them."""
    largest, power = max(map(abs, numbers)) or 1.0, power_of(numbers) if power is None else power
    digits = min(max(1 - math.floor(math.log10(error or largest / 1e4) - power), 0), 8)
    return [f"{number / 10.0**power:.{digits}f}" for number in numbers], power


def rounded(value: float, low: float, high: float) -> tuple[list[str], int]:
    """Return a value and its interval to two digits of the half-width, and their power of ten."""
    return to_error((value, low, high), (high - low) / 2)


def with_error(value: float, error: float | None, at_bound: str | None = None) -> str:
    """Return a value with its error, which is one-sided at a bound."""
    if not error or not math.isfinite(error):
        return f"{value:.5g} (no error)"
    texts, power = to_error((value, error), error)
    text = {None: " ± ", "lower": " +", "upper": " -"}[at_bound].join(texts)
    return (f"({text})e{power}" if power else text) + (" (at its bound)" if at_bound else "")


def with_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """Return a value, and its interval."""
    (middle, first, last), power = rounded(value, low, high)
    unit = f"e{power}" if power else ""
    return middle + unit, f"{first}{unit} to {last}{unit}"
