"""Parameters' labels, in the part of LaTeX that Matplotlib also draws, and LaTeX's tables."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

_UNIQUE_OWNERS = ("propagation", "systematics")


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
