"""Text for people, plain or in LaTeX: tables, numbers to two digits of their error, and labels.

Labels keep to the part of LaTeX that Matplotlib also draws.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

LIMIT_PROBABILITY = 0.95  # that a quoted limit holds
_UNIQUE_OWNERS = ("propagation", "systematics")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a line for each row, indented and with its cells in columns."""
    # Not Rich's table: to set one up and capture it as plain text takes more lines than this.
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def abridged(entries: Sequence[str]) -> list[str]:
    """Return a list of lines or names whole if it is short, and else its two ends."""
    if len(entries) <= 32:
        return [*entries]
    return [*entries[:8], f"... {len(entries) - 16} more ...", *entries[-8:]]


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


def escaped(text: str) -> str:
    """Return a user's text so that LaTeX prints it as it is."""
    from pylatexenc.latexencode import unicode_to_latex

    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return unicode_to_latex(
        line, replacement_latex_protection="braces-after-macro", unknown_char_warning=False
    ).replace("|", r"\textbar{}")  # which LaTeX's default font prints as a dash


class Label(NamedTuple):
    """A parameter's `symbol` in mathematics, if it has one, and the `words` that go with it."""

    symbol: str
    words: str
    unit: str

    def text(self, escape: Callable[[str], str], power: int = 0, before_unit: str = " ") -> str:
        """Return the label of numbers that are given in units of 10^`power`."""
        name = escape(self.words)
        if self.symbol:
            name = f"${self.symbol}$" + f" ({name})" * bool(name)
        unit = re.sub(r"(?<=[a-zA-Z])-?\d\b", r"$^{\g<0>}$", escape(self.unit))
        if power:
            unit = f"$10^{{{power}}}$ {unit.removeprefix('1 ')}".rstrip()
        return name + f"{before_unit}[{unit}]" * bool(unit)


def labels(declared: Mapping[str, Mapping[str, str]]) -> dict[str, Label]:
    """Return labels that tell some parameters apart, from the "symbol" and "unit" of each."""
    owners = {name.partition(".")[0] for name in declared}.difference(_UNIQUE_OWNERS)
    found = {name: _label(name, about, len(owners) > 1) for name, about in declared.items()}
    counts = Counter(found.values())
    return {
        n: label._replace(words=n) if counts[label] > 1 else label for n, label in found.items()
    }


def _label(name: str, about: Mapping[str, str], names_owner: bool) -> Label:
    symbol, unit = about.get("symbol", ""), about.get("unit", "")
    if not _is_mathematics(symbol):
        return Label("", name, unit)
    if key := re.fullmatch(r"[^.]+\.[^.]+\.([A-Z][a-z]?(?:-\d+)?)", name):  # a nucleus
        base = f"{{{symbol}}}" if "_" in symbol else symbol
        symbol = rf"{base}_\mathrm{{{key[1].replace('-', '')}}}"
    if (inside := re.fullmatch(r"dex\((\w+)\)", unit)) and symbol.startswith(r"\lg "):
        symbol, unit = rf"\lg({symbol[4:]}\,/\,\mathrm{{{inside[1]}}})", ""
    owner, entry = name.partition(".")[0], "".join(re.findall(r"\[[\d, ]+\]$", name))
    return Label(symbol, owner * (names_owner and owner not in _UNIQUE_OWNERS) + entry, unit)


@cache
def _is_mathematics(symbol: str) -> bool:
    """Whether Matplotlib can draw it. That leaves out all of LaTeX but its formulas."""
    from matplotlib.mathtext import MathTextParser

    if not re.fullmatch(r"[ -~]+", symbol) or re.search(r"[$%#&]|\^\^", symbol):
        return False
    try:
        MathTextParser("path").parse(f"${symbol}$")
    except ValueError:
        return False
    return True


def tabular(*blocks: Sequence[Sequence[str]]) -> str:
    """Return blocks of rows, which are LaTeX already, between rules. It needs no package."""
    rule = r"\hline\noalign{\smallskip}"  # which superscripts would else touch
    lines = [r"\begin{tabular}{l" + "c" * (len(blocks[0][0]) - 1) + "}", rule]
    for rows in filter(None, blocks):
        lines += [*(" & ".join(row) + r" \\[2pt]" for row in rows), rule]
    return "\n".join([*lines, r"\end{tabular}", ""])
