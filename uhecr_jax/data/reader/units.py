"""Units as people write them, in any letter case, turned into Astropy's and then into ours.

Astropy's own parser reads none of "gcm-2", "1/(EV.KM2.YR.SR)" and "GeV^1.6 per cm2 sec sr".
"""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from astropy import units as u

from uhecr_jax.data.measurements import DEPTH_UNIT, FLUX_UNIT, Floats, labelled_kinds
from uhecr_jax.data.reader.words import WORDS
from uhecr_jax.storage.text import plain

Unit: TypeAlias = u.UnitBase | u.DexUnit

FLUX, DEPTH = u.Unit(FLUX_UNIT), u.Unit(DEPTH_UNIT)
LITTLE_H = u.def_unit("littleh")  # H0 in 100 km/s/Mpc
_unit = cache(u.Unit)
_TOKEN = (
    r"[\s*._]*(?:(?P<open>\()|(?P<divide>/|per\b)|"
    r"(?:x ?)?(?P<scale>10\^[-+]?\d\d?|1(?:\.0*)?e[-+]?\d\d?|1(?!\d))|"
    r"(?P<name>\)|{symbols})"
    r"(?:\^?(?P<power>[-+]?\d(?:\.\d\d?)?))?)"
)
_LOGARITHM = re.compile(r"(?:dex|lg|log|log10) ?\((?:e ?/)?(.*)\)")


@cache
def _symbols(table: str) -> dict[str, u.UnitBase]:
    """Return the units that a sort of table may name, by their spellings in lower case."""
    entries = (entry.partition("=") for entry in WORDS["symbols"][table].split())
    with u.add_enabled_units(LITTLE_H):
        return {word.lower(): u.Unit(name or word) for word, _, name in entries}


def parse_unit(text: str) -> Unit | None:
    """Return a unit of energy, of lg energy, of a flux or of a declared column; else None."""
    logarithm = _LOGARITHM.fullmatch(_typed(text))
    text = logarithm[1] if logarithm else text
    text = re.sub(r"(?i)^\s*ph(?:otons)?\b", "1", text)  # a count is a number
    unit = multiply_out(text, "binned")
    if unit is None:
        return None
    if logarithm:
        return u.dex(unit) if is_energy(unit) else None
    kinds = labelled_kinds().values()
    names = {kind.unit_of(each.name) or "eV" for kind in kinds for each in kind.schema.quantities}
    return unit if unit.is_equivalent((u.eV, *map(_unit, names))) or is_flux(unit) else None


def multiply_out(text: str, table: str) -> u.UnitBase | None:
    """Return a product of the symbols that a sort of table may name, or None if it is not one."""
    try:
        return _product(_typed(text), _symbols(table))
    except (ArithmeticError, ValueError):
        return None


def _typed(text: str) -> str:
    text = plain(text).lower().replace("**", "^").replace("[", "(").replace("]", ")")
    text = re.sub(r"\\mathrm|\\rm|\\,|[{}$]", "", text).strip()
    return re.sub(r"(?:\^|(?<=[a-z]))\(([-+]?[\d.]+)\)", r"^\1", text)


def physical(unit: Unit | None) -> Any:
    """Return the unit inside a logarithmic one, or else the unit itself."""
    return getattr(unit, "physical_unit", unit)


def is_energy(unit: Unit) -> bool:
    """Tell whether this is a unit of energy or of its logarithm."""
    return physical(unit).is_equivalent(u.eV)


def is_flux(unit: Unit | None) -> bool:
    """Tell whether this is a unit of E^k J."""
    return unit is not None and energy_power(unit) is not None


def energy_power(unit: Unit) -> float | None:
    """Return k if this is a unit of E^k J, else None."""
    if isinstance(unit, u.DexUnit):
        return None
    ratio = (unit / FLUX).decompose()
    power = round(float(dict(zip(ratio.bases, ratio.powers, strict=True)).get(u.kg, 0)), 2)
    return power if 0 <= power <= 4 and unit.is_equivalent(FLUX * u.eV**power) else None


def to_lg_e(values: Floats, unit: Unit, is_log: bool) -> Floats:
    """Return lg(E/eV) of energies, or of their logarithms."""
    in_ev = physical(unit).to(u.eV)
    # Rounding takes off the last bit that the logarithm adds, so that 10 EeV is 19 exactly.
    return np.round((values if is_log else np.log10(values)) + np.log10(in_ev), 12)


def to_flux(values: Floats, unit: Unit, lg_e: Floats) -> Floats:
    """Return J in 1 / (eV km² sr yr) from E^k J at `lg_e`; the unit tells k."""
    power = energy_power(unit) or 0.0
    return values * unit.to(FLUX * u.eV**power) / 10 ** (power * lg_e)


def _product(text: str, symbols: Mapping[str, u.UnitBase]) -> u.UnitBase | None:
    """Multiply out the factors; all that follows a slash divides, up to the closing bracket."""
    groups = [(u.one, 1)]  # for each open bracket: the product so far, and the sign of what follows
    tokens = re.compile(_TOKEN.format(symbols="|".join(sorted(symbols, key=len, reverse=True))))
    position = 0
    while position < len(text):
        token = tokens.match(text, position)
        if token is None or (token["name"] == ")" and len(groups) == 1):
            return None
        position = token.end()
        if token["open"]:
            groups.append((u.one, 1))
        elif token["divide"]:
            groups[-1] = (groups[-1][0], -1)
        else:
            if token["scale"]:
                factor = u.Unit(float(token["scale"].replace("10^", "1e")))
            else:
                base = groups.pop()[0] if token["name"] == ")" else symbols[token["name"]]
                factor = base ** float(token["power"] or 1)
            product, sign = groups[-1]
            groups[-1] = (product * factor**sign, sign)
    return groups[0][0] if len(groups) == 1 else None


def split_unit(label: str, parse: Callable[[str], Any] = parse_unit) -> tuple[str, Unit | None]:
    """Part a label such as "J [1/(eV m2 s sr)]", "lg(E/eV)" or "E_GeV" into name and unit."""
    for start, end in brackets(label):
        inside = label[start + 1 : end - 1]
        is_divisor = label[:start].rstrip().endswith("/") or label[end:].startswith(("^", "-1"))
        if (unit := parse(inside)) is not None and not is_divisor:
            name, inner_unit = split_unit(label[:start] + " " + label[end:], parse)
            if inner_unit is None or inner_unit == physical(unit):
                return name, unit
        name = r"[^/\[]+?" if re.search(r"(?i)(?:lg|log|log10) ?$", label[:start]) else r"e\w*"
        ratio = re.fullmatch(rf"\s*({name})\s*[/\[](.*?)\]?", inside, re.IGNORECASE)
        if ratio and (unit := parse(ratio[2])) is not None:
            return f"{label[:start]} {ratio[1]} {label[end:]}", unit
    for gap in re.finditer(r"(?i) in |(?<=\S)(?=[/(\[])|[\s_/,]+", label):
        name = label[: gap.start()]
        if not name.rstrip().endswith("*") and (unit := parse(label[gap.end() :])) is not None:
            return name, unit
    return label, None


def with_unit(name: str, unit: object) -> str:
    """Return a label such as "E [eV]", or the bare name if there is no unit."""
    return f"{name} [{unit}]" if str(unit or "") else name


def form_of(text: str, table: str = "binned") -> str:
    """Return the form in which a text says that values are given, such as "lg"; else ""."""
    return next((form for form, said in WORDS["forms"][table].items() if re.search(said, text)), "")


def brackets(text: str) -> list[tuple[int, int]]:
    """Return the start and end of each outermost pair of brackets."""
    spans, opened = [], []
    for place, char in enumerate(text):
        if char in "([":
            opened.append(place)
        elif char in ")]" and opened:
            start = opened.pop()
            if not opened:
                spans.append((start, place + 1))
    return spans
