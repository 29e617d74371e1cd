"""The columns in the package's units and conventions: by the hint, else the file, else asked."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.hint import Reading
from uhecr_jax.data.measurements import (
    EXPOSURE_UNIT,
    GROUPS,
    Floats,
    MassFractions,
    Quantity,
    Spectrum,
    stem_of,
)
from uhecr_jax.data.messengers import INTENSITY_UNIT, GammaRays, NeutrinoDetector, PhotonLimits
from uhecr_jax.data.reader import checks, guessing, labels
from uhecr_jax.data.reader.assembly import bin_edges
from uhecr_jax.data.reader.cells import Sheet
from uhecr_jax.data.reader.labels import RECOGNISED, SKIP, Column, Header
from uhecr_jax.data.reader.preamble import stated_exposure, units_in_prose
from uhecr_jax.data.reader.units import (
    Unit,
    energy_power,
    is_energy,
    is_flux,
    parse_unit,
    to_flux,
    to_lg_e,
)
from uhecr_jax.data.reader.words import WORDS

_GUESS = "The unit below is only a guess, from the size of the values."
_MAY_BE_LIMITS = ("upper_limit", "flux_high", "flux_err_high", "limit")
_PREFERRED = ("area", "exposure", "limit", "sensitivity")


def convert(
    sheet: Sheet, header: Header, wanted: str | None, reading: Reading
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """Return the columns by role, and the other fields of the measurement that the file states.

    They hold only if no question was raised.
    """
    stated: dict[str, Any] = {}
    if header.kind is NeutrinoDetector:
        header, stated = _neutrino_conventions(sheet, header, wanted, reading.notes)
    elif header.kind is PhotonLimits:
        stated = _photon_conventions(sheet, header, reading.notes)
    return _Quantities(sheet, header, reading).convert(), stated


class _Quantities:
    """Converts one table. `values` holds a column for each role, with every energy as lg(E/eV)."""

    def __init__(self, sheet: Sheet, header: Header, reading: Reading) -> None:
        self.sheet, self.header, self.schema = sheet, header, labels.schema_of(header.kind)
        self.reading, self.hint, self.notes = reading, reading.hint, reading.notes
        self.columns: dict[str, Column] = {}
        self.values: dict[str, Floats] = {}
        for place, column in enumerate(header.columns):
            if (role := column.role) is None or role == SKIP:
                continue
            self.columns[role], self.values[role] = column, sheet.numbers(place)
            limits = sheet.limits(place)
            if role == "flux":
                self.values["written_as_limit"] = limits.astype(float)
            elif limits.any() and role not in _MAY_BE_LIMITS:
                sheet.refuse(limits.argmax(), f"{role} is a limit, which only a flux can be.")

    def convert(self) -> dict[str, Floats]:
        lg_e, kind = self._convert_energies(), self.header.kind
        if kind is MassFractions:
            self._convert_percentages()
            return self.values
        for quantity in (each for each in self.schema.quantities if each.name in self.values):
            self._undo_forms(quantity)
            if kind is Spectrum:
                self._convert_fluxes(lg_e)
            elif kind is GammaRays:
                edges = bin_edges(self.values, [])
                for role, unit in self._stated("flux", is_flux, INTENSITY_UNIT).items():
                    self.values[role] *= _per_band(unit, self.columns["flux"], *edges)
            elif target := kind and kind.unit_of(quantity.name):
                fits = u.Unit(target).is_equivalent
                for role, unit in self._stated(quantity.name, fits, target).items():
                    self.values[role] *= unit.to(target)
        if kind is Spectrum:
            self._convert_exposure(lg_e)
        return self.values

    def _undo_forms(self, quantity: Quantity) -> None:
        """Turn logarithms, and errors in percent, into the plain values."""
        for role in self._roles(quantity.name):
            label, form = self.columns[role].label, self.columns[role].form
            if form == "percent" and role != quantity.name:
                self.values[role] *= self.values[quantity.name] / 100
            elif form == "lg" and not quantity.has_errors:
                self.values[role] = 10 ** self.values[role]
            elif form in ("lg", "log") and not self.schema.at_means:
                advice = "Give the values" if quantity.has_errors else "Write log10, if that is so"
                raise InputError(f'"{label}" is a logarithm. {advice}.')

    def _stated(self, name: str, fits: Callable[[Unit], bool], like: str) -> dict[str, Unit]:
        """Return the units of a quantity and its errors: as given, or the usual one, or asked."""
        roles, column, hinted = self._roles(name), self.columns[name], self.hint.flux_unit
        if units := self._units(roles, fits, hinted, like):
            return units
        if self.schema.unit and all(self.columns[role].unit is None for role in roles):
            main = self.columns[self.schema.quantities[0].name]
            if column is main and self.hint.columns is None:
                self.notes.append(f"no unit is given for {name}; {like} is taken, and fits it.")
            return dict.fromkeys(roles, main.unit or u.Unit(like))
        factor = re.search(r"(?:1e|10\^)[-+]?(\d+)", column.label)
        if factor and column.unit and not hinted:
            reason = f'The factor in "{column.label}" may multiply or divide (flux_unit).'
            self.reading.ask(reason, flux_unit=f"1e-{factor[1]} {column.unit}")
        else:
            text = hinted or column.label
            self.reading.give_up(f'"{text}" has no unit like {like}. Give it as flux_unit.')
        return {}

    def _roles(self, *stems: str) -> list[str]:
        return [role for role in self.columns if stem_of(role) in stems]

    def _units(
        self, roles: list[str], fits: Callable[[Unit], bool], hinted: str | None, crdb: str
    ) -> dict[str, Unit]:
        """Return each column's unit, or nothing if the file and the hint leave them open."""
        if hinted is not None:
            unit = parse_unit(hinted)
            return dict.fromkeys(roles, unit) if unit is not None and fits(unit) else {}
        if any(self.columns[role].form == "scaled" for role in roles):
            return {}
        labelled = {role: unit for role in roles if (unit := self.columns[role].unit) is not None}
        shared = [*labelled.values()][:1] or list(filter(fits, units_in_prose(self.sheet)))
        text = " ".join(self.sheet.preamble).lower()
        if not shared and re.search(r"\bcrdb\b", text) and not re.search("rigidity|nucleon", text):
            self.notes.append(f"no unit is given for {roles[0]}; {crdb} is taken, as CRDB exports.")
            shared = [parse_unit(crdb)]
        if len(shared) != 1 or not all(map(fits, labelled.values())):
            return {}
        return {role: labelled.get(role, shared[0]) for role in roles}

    def _convert_energies(self) -> Floats:
        """Convert the energies, and return the centres at which E^k J was taken."""
        roles = self._roles("lg_e", "energy")
        units = self._units(roles, is_energy, self.hint.energy_unit, "GeV")
        raw = {role: self.values.pop(role) for role in roles}
        first = min(roles, key=len)
        for row in np.flatnonzero(~np.isfinite(raw[first])):
            self.sheet.refuse(row, "the energy is missing or not finite. Correct it.")
        is_unlabelled_log = first.startswith("energy") and _are_logarithms([*raw.values()])
        as_logs = is_unlabelled_log and not units and self.hint.energy_unit is None
        if as_logs:
            self.notes.append("the energies are taken as lg(E/eV), as their values and steps show.")
            units = dict.fromkeys(roles, u.eV)

        def in_lg_e(role: str, unit: Unit) -> Floats:
            is_log = as_logs or role.startswith("lg") or isinstance(unit, u.DexUnit)
            return to_lg_e(raw[role], unit, is_log)

        fault = None
        is_shower, span = self.header.kind in RECOGNISED, self.schema.lg_energies
        if units and not checks.are_energies(np.median(in_lg_e(first, units[first])), span):
            what = "an ultra-high energy" if is_shower else f"an energy of {self.schema.title}"
            fault = f"In {units[first]}, {first} = {raw[first][0]:g} is not {what}"
        elif not units and self.hint.energy_unit is not None:
            fault = f'"{self.hint.energy_unit}" is not a unit of energy'
        elif not units and np.min(in_lg_e(first, u.eV)) > 14:
            self.notes.append("no unit of energy is given; eV is taken, as any other is too large.")
            units = dict.fromkeys(roles, u.eV)
        elif not units:
            fault = "It does not give the unit of energy"
        if fault and not is_shower:
            advice = "Check their unit (energy_unit)."
            if self.header.kind is GammaRays and units and in_lg_e(first, units[first]).min() > 14:
                advice = "Give limits at such energies as photons, or with --kind photons."
            self.reading.give_up(f"{fault}. {advice}")
            units = dict.fromkeys(roles, u.eV)
        elif fault and is_unlabelled_log and units.get(first) == u.eV:
            as_logs = True
            names = self._renamed("energy", "lg_e")
            self.reading.ask(f"{fault}, but it may be its logarithm (columns).", columns=names)
        elif fault:
            guess = guessing.guess_energy_unit(raw[first], first.startswith("lg"))
            if guess is None:
                self.reading.give_up(f"{fault}, and no usual unit makes it one (energy_unit).")
            else:
                self.reading.ask(f"{fault} (energy_unit). {_GUESS}", energy_unit=guess)
            units = dict.fromkeys(roles, parse_unit(guess or "eV"))
        for role in roles:
            self.values[role.replace("energy", "lg_e")] = in_lg_e(role, units[role])
        for role in self._roles("energy_width", "energy_halfwidth"):
            unit = self.columns[role].unit or units[first]
            if is_energy(unit):
                self.values[role] = 10 ** to_lg_e(self.values[role], unit, is_log=False)
        if "lg_e" in self.values:
            return self.values["lg_e"]
        return np.mean(bin_edges(self.values, []), axis=0)

    def _convert_fluxes(self, lg_e: Floats) -> None:
        roles = sorted(self._roles("flux"), key=lambda role: role != "flux")
        limits = self.values.get("upper_limit", np.zeros(0))
        if not np.all(np.isin(limits, (0, 1)) | np.isnan(limits)):
            roles.append("upper_limit")  # it holds the limits themselves, not flags
        units = self._units(roles, is_flux, self.hint.flux_unit, "1 / (GeV m2 s sr)")
        flux, unit = self.values["flux"], units.get("flux")
        if not (fault := self._fault_of_flux(unit, lg_e)):
            self.values |= {role: to_flux(self.values[role], units[role], lg_e) for role in roles}
        elif unit is not None and guessing.flux_offset(flux, unit, lg_e) < guessing.NEAR:
            name = f"E^{energy_power(unit):g}*flux"
            self.reading.ask(
                f"{fault}. If the column holds that, name it so (columns). An integral flux is "
                "not read.",
                columns=tuple(name if role == "flux" else role for role in self._renamed("", "")),
            )
        elif guess := guessing.guess_flux_unit(flux, lg_e, failed=unit):
            reason = f"{fault} (flux_unit; that of E²J or E³J if it holds those). {_GUESS}"
            self.reading.ask(reason, flux_unit=guess)
        else:
            self.reading.give_up(f"{fault} (flux_unit), and in no usual unit is it plausible.")

    def _renamed(self, old: str, new: str) -> tuple[str, ...]:
        """Return names for all columns, upon those that are proposed so far."""
        names = self.reading.proposal.columns or [c.role or SKIP for c in self.header.columns]
        return tuple(name.replace(old, new) for name in names)

    def _fault_of_flux(self, unit: Unit | None, lg_e: Floats) -> str | None:
        column, hinted = self.columns["flux"], self.hint.flux_unit
        if unit is None and hinted is not None:
            return f'"{hinted}" is not a unit of flux, per area, time and solid angle'
        if unit is None:
            return "It does not give the unit of the flux"
        power = energy_power(unit)
        # E·J has the unit of an integral flux too, so there the label must say which is meant.
        expected = column.power if column.power is not None else 0 if power == 1 else power
        if column.power is None and power in labels.powers_in(self.sheet.prose):
            expected = power
        if hinted is None and power != expected:
            return f'"{column.label}" is not in {unit}, which is a unit of E^{power:g} J'
        orders = checks.typical_orders(lg_e, to_flux(self.values["flux"], unit, lg_e))
        # A flux that is merely suspect is read with a note, but never proposed.
        is_guess = self.reading.proposal.columns != self.hint.columns
        if abs(orders) > (checks.SUSPECT_ORDERS if is_guess else checks.IMPOSSIBLE_ORDERS):
            return f"In {unit}, {checks.describe_orders(orders)}"
        return None

    def _convert_percentages(self) -> None:
        roles, said = self._roles(*GROUPS), self.sheet.text
        largest = max(np.nanmax(self.values[role]) for role in roles if role in GROUPS)
        if largest <= 1.5 and any(self.columns[role].form == "percent" for role in roles):
            raise InputError("errors are in percent, and the fractions are not. Use one form.")
        if largest > 1.5 and re.search(r"(?i)(?<![\d ])\s*%|in %|per ?cent", said):
            self.notes.append("the fractions are taken as percentages.")
            self.values |= {role: self.values[role] / 100 for role in roles}

    def _convert_exposure(self, lg_e: Floats) -> None:
        exposure: float | Floats | None = self.hint.exposure
        unit: Unit | None = u.Unit(EXPOSURE_UNIT)
        if exposure is None and "exposure" in self.values:
            exposure, unit = self.values["exposure"], self.columns["exposure"].unit
            # With a flux beside it, the unit is put to the test against the counts.
            if unit is None and ("flux" in self.values or self.hint.columns is not None):
                unit = u.Unit(EXPOSURE_UNIT)
        elif exposure is None:
            exposure, unit = stated_exposure(self.sheet)
        if exposure is not None and unit is not None and unit.is_equivalent(EXPOSURE_UNIT):
            self.values["exposure"] = np.full(len(lg_e), exposure * unit.to(EXPOSURE_UNIT))
        elif "flux" in self.values:
            self.values.pop("exposure", None)
        elif "exposure" in self.values:
            names = self._renamed("exposure", "exposure [km2 sr yr]")
            self.reading.ask("It gives no unit of the exposure (columns).", columns=names)
        else:
            guess = exposure or guessing.guess_exposure(self.values["counts"], lg_e)
            reason = "It has counts, but not their exposure in km² sr yr (exposure)."
            if 0 < guess < np.inf:
                self.reading.ask(reason, exposure=guess)
            else:
                self.reading.give_up(reason)


def _are_logarithms(columns: list[Floats]) -> bool:
    """Tell lg(E/eV) from EeV, in which such bins would be narrower than any resolution."""
    energies = np.unique(np.array(columns)[np.isfinite(columns)])
    is_within = np.all((energies > 14) & (energies < 22))
    return bool(is_within and np.median(np.abs(np.diff(energies))) < 0.55)


def _neutrino_conventions(
    sheet: Sheet, header: Header, wanted: str | None, notes: list[str]
) -> tuple[Header, dict[str, Any]]:
    """Return a detector's header with the one quantity in use, and what the file says of it."""
    text = sheet.text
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
    used = replace(header.columns[places[role]], role=role)
    stated: dict[str, Any] = {
        "flavours": _said(WORDS["flavours"], used.label) or _said(WORDS["flavours"], text)
    }
    if role in ("limit", "sensitivity"):
        if re.search(r"(?i)integral (?:upper )?limit", text) and "differential" not in text.lower():
            raise InputError("an integral limit gives no exposure. Give a differential one.")
        stated["confidence"] = _confidence(sheet, header, used) or 90.0
        width = _said(WORDS["decades"], text) if places.keys() & {"energy", "lg_e"} else None
        stated["bin_width"] = width and float(width)
    columns = [replace(c, role=SKIP) if c.role in ("flux", *found) else c for c in header.columns]
    columns[places[role]] = used
    return Header(header.kind, tuple(columns)), stated


def _photon_conventions(sheet: Sheet, header: Header, notes: list[str]) -> dict[str, Any]:
    """Return what a table of limits on photons says of them."""
    (limit,) = (column for column in header.columns if column.role == "limit")
    is_differential = "differential" in limit.label.lower() or limit.power is not None
    if is_differential or (limit.unit is not None and energy_power(limit.unit) not in (None, 1)):
        raise InputError(
            f'"{limit.label}" is a differential flux. Give the limit on the photons above each '
            "energy, or between two, in a unit like 1 / (km2 sr yr)."
        )
    if (confidence := _confidence(sheet, header, limit)) is None:
        notes.append("it states no confidence level, and 95% is taken. If not, give confidence.")
    return {"confidence": confidence or 95.0}


def _confidence(sheet: Sheet, header: Header, limit: Column) -> float | None:
    """Return the level in % that a limit's label, a column or the remarks give."""
    text, roles = sheet.text, [c.role for c in header.columns]
    listed = sheet.numbers(roles.index("confidence")) if "confidence" in roles else np.zeros(0)
    remarks = " ".join(re.findall(r"(?i).*(?:limit|sensitiv|confidence|\bc\.?l\b).*", text))
    said = labels.LEVEL.findall(limit.label) or [x * 100 if x < 1 else x for x in listed]
    levels = {
        round(x, 1 if x > 99 else 0) for x in map(float, said or labels.LEVEL.findall(remarks))
    }
    if len(levels) > 1:
        raise InputError(f'it has several confidence levels. Name a column "{limit.role} 90% CL".')
    return next(iter(levels), None)


def _per_band(unit: Unit, flux: Column, lg_low: Floats, lg_high: Floats) -> Floats:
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
    found = [meaning for meaning, pattern in patterns.items() if re.search(pattern, text, re.I)]
    return found[0] if len(found) == 1 else None
