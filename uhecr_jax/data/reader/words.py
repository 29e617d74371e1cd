"""The words of which column names are made, whatever their case and punctuation."""

import re
from collections.abc import Mapping

_SPELLINGS = {
    "lg": "lg log log10 dex",
    "energy": "e e0 energy energies",
    "flux": "j flux phi φ intensity spectrum dnde djde dfluxde dphide",
    "value": "value",
    "fraction": "fraction fractions frac",
    "xmax": "xmax fxmax depth",
    "lna": "lna",
    "counts": "n count counts events evts nev points entries nobs",
    "exposure": "exposure expo",
    "unfolding": "unfolding unfold",
    "mean": "mean avg average",
    "sigma": "sigma σ sig",
    "spread": "rms frms sd std stddev standarddeviation dispersion",
    "variance": "v var variance sigma2 σ2",
    "width": "width size",
    "halfwidth": "halfwidth hw",
    "err": "err error errors unc uncert uncertainty uncertainties",
    "stat": "stat statistical",
    "sys": "sys syst systematic systematics",
    "low": "lo low lower min minimum down dn dw minus neg inf left",
    "high": "hi high up upper max maximum plus pos sup right",
    "limit": "limit lim bound",
    "flag": "ul flag is",
    "bin": "bin index",
    "": "of on the number num raw observed differential center centre central mid edge "
    "correction factor 68 68% cl hdi68 map",
}
_MEANING = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
_FLUX = r"(?:j|flux|phi|φ|dn/de|dphi/de)"
_ENERGY_POWER = r"e(?:nergy)?[\s^*{]*(\d(?:\.\d\d?)?)?\}?"
_WEIGHTED_FLUX = re.compile(
    rf"(?<![a-z]){_ENERGY_POWER}[\s*_x.]*(?={_FLUX})|"
    rf"(?:(?<=j)|(?<=flux))[\s*_x.]*{_ENERGY_POWER}(?![a-z])"
)
_REWRITES = {
    r"^x$": "energy",
    r"(?<![a-z])f\(e\)": "flux",
    r"^m(?=lna|xmax)": "mean ",
    r"^(?:d|δ|delta)[\s_]*y(?![a-z])": "err value ",
    r"^y(?![a-z])|^y(?=err)": "value ",
    r"^(?:d|δ|delta)[\s_]*n(?![a-z/])": "err n ",
    r"error.?bars?": "error",
    r"^f$": "fraction",
    r"^(?:d|δ|delta)[\s_]*(?=e[\s_]*(?:$|lo|up|hi|[-+]))": "err ",
    r"(?<![a-z\d])(?:1|one)[\s_-]?(?:sigma|σ)": " err ",
    rf"({_FLUX})\s*\(e\)": r"\1",
    r"<([^<>]*)>": r"mean \1",
    r"^(?:d|δ|delta)[\s_]*(?=(?:j|flux|phi|xmax|sigma|rms|lna|mean|var|frac)(?!/))": "err ",
    r"^\+(?!/?-)|\+\)?$": " high ",
    r"^-|(?<![+/])-\)?$": " low ",
    r"±|\+/?-": " err ",
}
_GROUPS = {
    "H": "h p proton protons hydrogen 1 100 101",
    "He": "he helium 4 400 402",
    "N": "n cno nitrogen 14 1400 1407",
    "Si": "si silicon 28 2800 2814",
    "Fe": "fe iron 56 5600 5626",
}  # the numbers are A, 100 A and 100 A + Z
_GROUP = {word: group for group, words in _GROUPS.items() for word in words.split()}
_GROUP_IN_LABEL = re.compile(
    r"(?<![a-z])(?P<before>d|f[_(]?|frac|fraction|err|j|flux)??"
    rf"(?P<group>{'|'.join(sorted(filter(str.isalpha, _GROUP), key=len, reverse=True))})"
    r"(?=$|[^a-z/]|err|stat|sys|low|up|frac|flux)"
)


def powers_in(text: str) -> set[float]:
    """Return each k for which a text mentions E^k J."""
    return {float(found[1] or found[2] or 1) for found in _WEIGHTED_FLUX.finditer(text.lower())}


def group_named(cell: str) -> str | None:
    """Return the mass group that a cell names, by symbol, word or number."""
    return _GROUP.get(cell.strip().lower().removesuffix(".0"))


def meanings_with_group(name: str) -> tuple[list[str], float | None]:
    """Return `meanings`, where N is nitrogen and not a count. A group's meaning is its symbol."""
    name = re.sub(r"[(\[]\s*%\s*[)\]]", "", name.lower()).strip()
    found = _GROUP_IN_LABEL.search(name)
    if found is None:
        return meanings(name)
    before = (found["before"] or "").strip("_(")
    before = {"d": "err", "f": "fraction"}.get(before, before)
    words, power = meanings(f"{name[: found.start()]} {before} value {name[found.end() :]}")
    if not words or "counts" in words:
        return meanings(name)
    return [_GROUP[found["group"]], *(word for word in words if word != "value")], power


def meanings(name: str, own: Mapping[str, str] | None = None) -> tuple[list[str], float | None]:
    """Return the meanings of a name's words, and k if it says E^k J.

    A name with any unknown word has no meanings: half of "J_err_total" is not an understanding.
    `own` has further words, by their meaning.
    """
    name = name.lower().strip()
    for pattern, replacement in _REWRITES.items():
        name = re.sub(pattern, replacement, name)
    power = None
    if weighted := _WEIGHTED_FLUX.search(name):
        power = float(weighted[1] or weighted[2] or 1)
        name = name[: weighted.start()] + " " + name[weighted.end() :]
    letters = re.sub(r"""[-\s_.,:*^/\\$'"(){}\[\]]""", "", name)
    known = _MEANING | {word: said for said, words in (own or {}).items() for word in words.split()}
    words = _spell(letters, sorted(known, key=len, reverse=True)) if len(letters) <= 80 else []
    return [known[word] for word in words if known[word]], power


def _spell(letters: str, longest_first: list[str]) -> list[str]:
    """Cut letters into known words, preferring long ones; no words if it cannot be done."""
    spelt: dict[int, list[str]] = {len(letters): []}
    for start in reversed(range(len(letters))):
        for word in longest_first:
            if letters.startswith(word, start) and start + len(word) in spelt:
                spelt[start] = [word, *spelt[start + len(word)]]
                break
    return spelt.get(0, [])
