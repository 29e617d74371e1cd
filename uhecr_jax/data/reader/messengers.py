"""What only the tables of neutrinos, gamma rays and photons have: their conventions."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Floats
from uhecr_jax.data.messengers import INTENSITY_UNIT
from uhecr_jax.data.reader.columns import LEVEL, SKIP, Column, Header
from uhecr_jax.data.reader.layout import Sheet
from uhecr_jax.data.reader.preamble import prose
from uhecr_jax.data.reader.units import Unit, energy_power

_PREFERRED = ("area", "exposure", "limit", "sensitivity")
_FLAVOURS = {
    "all": r"all[- _]?flavou?r|sum\w* over (?:all |the |three )*(?:neutrino )?flavou?r",
    "one": r"(?:per|single|one)[- _](?:neutrino[- _])?flavou?r",
    "mean": r"flavou?r[- _]averaged|averaged over (?:all |the |three )*flavou?r",
}
_WIDTHS = {
    0.5: r"half[- ](?:a )?decade",
    1.0: r"(?<!half.)(?<!half.a.)(?:per |one[- ])decade|in decades",
}


def conventions(
    sheet: Sheet, header: Header, wanted: str | None, notes: list[str]
) -> tuple[Header, dict[str, Any]]:
    """Return a detector's header with the one quantity in use, and what the file says of it."""
    text = "\n".join([prose(sheet), *sheet.labels])
    places = {column.role: place for place, column in enumerate(header.columns)}
    if "flux" in places and not places.keys() & _PREFERRED and re.search(r"(?i)limit", text):
        places["limit"] = places["flux"]
    found = [role for role in _PREFERRED if role in places]
    if not found or ("upper_limit" in places and not sheet.numbers(places["upper_limit"]).all()):
        raise InputError(
            "no column is an effective area, an exposure, a sensitivity or a limit throughout. A "
            "model's flux is no measurement. If the labels mislead, name the columns."
        )
    if wanted not in (None, *found):
        raise InputError(f'there is no block "{wanted}". Choose from: {", ".join(found)}.')
    role = wanted or found[0]
    if len(found) > 1 and not wanted:
        notes.append(f'its {role} is read. With block = "{found[1]}", that is read instead.')
    own = replace(header.columns[places[role]], role=role)
    stated: dict[str, Any] = {"flavours": _said(_FLAVOURS, own.label) or _said(_FLAVOURS, text)}
    if role in ("limit", "sensitivity"):
        if re.search(r"(?i)integral (?:upper )?limit", text) and "differential" not in text.lower():
            raise InputError("an integral limit gives no exposure. Give a differential one.")
        stated["confidence"] = _confidence(sheet, header, own) or 90.0
        stated["bin_width"] = _said(_WIDTHS, text) if places.keys() & {"energy", "lg_e"} else None
    columns = [replace(c, role=SKIP) if c.role in ("flux", *found) else c for c in header.columns]
    columns[places[role]] = own
    return Header(header.kind, tuple(columns)), stated


def of_photon_limits(sheet: Sheet, header: Header, notes: list[str]) -> dict[str, Any]:
    """Return what a table of limits on photons says of them."""
    (own,) = (column for column in header.columns if column.role == "limit")
    is_differential = "differential" in own.label.lower() or own.power is not None
    if is_differential or (own.unit is not None and energy_power(own.unit) not in (None, 1)):
        raise InputError(
            f'"{own.label}" is a differential flux. Give the limit on the photons above each '
            "energy, or between two, in a unit like 1 / (km2 sr yr)."
        )
    if (confidence := _confidence(sheet, header, own)) is None:
        notes.append("it states no confidence level, and 95% is taken. If not, give confidence.")
    return {"confidence": confidence or 95.0}


def _confidence(sheet: Sheet, header: Header, limit: Column) -> float | None:
    """Return the level in % that a limit's label, a column or the remarks give."""
    text, roles = "\n".join([prose(sheet), *sheet.labels]), [c.role for c in header.columns]
    listed = sheet.numbers(roles.index("confidence")) if "confidence" in roles else np.zeros(0)
    remarks = " ".join(re.findall(r"(?i).*(?:limit|sensitiv|confidence|\bc\.?l\b).*", text))
    said = LEVEL.findall(limit.label) or [x * 100 if x < 1 else x for x in listed]
    levels = {
        round(float(level), 1 if float(level) > 99 else 0)
        for level in said or LEVEL.findall(remarks)
    }
    if len(levels) > 1:
        raise InputError(f'it has several confidence levels. Name a column "{limit.role} 90% CL".')
    return next(iter(levels), None)


def per_band(unit: Unit, flux: Column, lg_low: Floats, lg_high: Floats) -> Floats:
    """Return the factor from E^k dN/dE to the photons in each band, per cm² s sr."""
    low, high, power = 10**lg_low, 10**lg_high, energy_power(unit) or 0.0
    if flux.power not in (None, power):
        raise InputError(f'"{flux.label}" is not in {unit}, which is a unit of E^{power:g} J.')
    # A differential flux is taken at the band's middle. Unless its label says E dN/dE, one with
    # that unit is the photons in the band.
    is_whole = power == 1 and flux.power is None
    share = np.ones_like(low) if is_whole else (high - low) / (low * high) ** (power / 2)
    return share * unit.to(u.Unit(INTENSITY_UNIT) * u.eV ** (power - 1))


def _said(patterns: dict[Any, str], text: str) -> Any:
    found = [
        meaning for meaning, pattern in patterns.items() if re.search(pattern, text, re.IGNORECASE)
    ]
    return found[0] if len(found) == 1 else None
