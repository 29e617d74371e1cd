"""The columns in the package's units: by the hint, else by the file, else asked."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from astropy import units as u

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.hint import Hint
from uhecr_jax.data.kinds import RECOGNISED, Quantity, declaration
from uhecr_jax.data.measurements import EXPOSURE_UNIT, GROUPS, Floats, MassFractions, Spectrum
from uhecr_jax.data.messengers import INTENSITY_UNIT, GammaRays
from uhecr_jax.data.reader import checks, messengers
from uhecr_jax.data.reader import checks as unit_guesses
from uhecr_jax.data.reader.bins import bin_edges
from uhecr_jax.data.reader.checks import NEAR, distance_from_measured
from uhecr_jax.data.reader.columns import SKIP, Column, Header, powers_in
from uhecr_jax.data.reader.layout import Sheet, is_limit
from uhecr_jax.data.reader.preamble import prose, stated_exposure, units_in_prose
from uhecr_jax.data.reader.questions import Questions
from uhecr_jax.data.reader.units import Unit, energy_power, is_energy, parse_unit, to_flux, to_lg_e

_GUESS = "The unit below is only a guess, from the size of the values."


def _is_flux(unit: Unit) -> bool:
    return energy_power(unit) is not None


@dataclass
class Quantities:
    """Converts one table. `values` holds a column for each role, with every energy as lg(E/eV)."""

    sheet: Sheet
    header: Header
    hint: Hint
    questions: Questions
    notes: list[str]

    def __post_init__(self) -> None:
        self.declared = declaration(self.header.kind)
        self.columns: dict[str, Column] = {}
        self.values: dict[str, Floats] = {}
        for place, column in enumerate(self.header.columns):
            if column.role is not None and column.role != SKIP:
                self.columns[column.role] = column
                self.values[column.role] = self.sheet.numbers(place)
                self._note_limits(column.role, self.sheet.cells(place))

    def convert(self) -> dict[str, Floats]:
        """Return the columns by role. They hold only if no question was raised."""
        lg_e, kind = self._convert_energies(), self.header.kind
        if kind is MassFractions:
            self._convert_percentages()
            return self.values
        for quantity in (
            quantity for quantity in self.declared.quantities if quantity.name in self.values
        ):
            self._undo_forms(quantity)
            if kind is Spectrum:
                self._convert_fluxes(lg_e)
            elif kind is GammaRays:
                edges = bin_edges(self.values, [])
                for role, unit in self._stated("flux", _is_flux, INTENSITY_UNIT).items():
                    self.values[role] *= messengers.per_band(unit, self.columns["flux"], *edges)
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
            elif form in ("lg", "log") and not self.declared.at_means:
                advice = "Give the values" if quantity.has_errors else "Write log10, if that is so"
                raise InputError(f'"{label}" is a logarithm. {advice}.')

    def _stated(self, name: str, fits: Callable[[Unit], bool], like: str) -> dict[str, Unit]:
        """Return the units of a quantity and its errors: as given, or the usual one, or asked."""
        roles, own, hinted = self._roles(name), self.columns[name], self.hint.flux_unit
        if units := self._units(roles, fits, hinted, like):
            return units
        if self.declared.unit and all(self.columns[role].unit is None for role in roles):
            main = self.columns[self.declared.quantities[0].name]
            if own is main and self.hint.columns is None:
                self.notes.append(f"no unit is given for {name}; {like} is taken, and fits it.")
            return dict.fromkeys(roles, main.unit or u.Unit(like))
        if (factor := re.search(r"(?:1e|10\^)[-+]?(\d+)", own.label)) and own.unit and not hinted:
            reason = f'The factor in "{own.label}" may multiply or divide (flux_unit).'
            self.questions.ask(reason, flux_unit=f"1e-{factor[1]} {own.unit}")
        else:
            text = hinted or own.label
            self.questions.give_up(f'"{text}" has no unit like {like}. Give it as flux_unit.')
        return {}

    def _note_limits(self, role: str, cells: list[str]) -> None:
        limits = np.array([is_limit(cell) for cell in cells])
        if role == "flux":
            self.values["written_as_limit"] = limits.astype(float)
        elif limits.any() and role not in ("upper_limit", "flux_high", "flux_err_high", "limit"):
            line = self.sheet.lines[limits.argmax()]
            raise InputError(f"line {line}: {role} is a limit, which only a flux can be.")

    def _roles(self, *stems: str) -> list[str]:
        return [role for role in self.columns if role.startswith(stems)]

    def _units(
        self, roles: list[str], fits: Callable[[Unit], bool], hinted: str | None, crdb: str
    ) -> dict[str, Unit]:
        """Return each column's unit, or nothing if the file and the hint leave them open."""
        if hinted is not None:
            unit = parse_unit(hinted)
            return dict.fromkeys(roles, unit) if unit is not None and fits(unit) else {}
        if any(self.columns[role].form == "scaled" for role in roles):
            return {}
        own = {role: unit for role in roles if (unit := self.columns[role].unit) is not None}
        shared = list(own.values())[:1] or list(filter(fits, units_in_prose(self.sheet)))
        if not shared and _is_from_crdb(self.sheet):
            self.notes.append(f"no unit is given for {roles[0]}; {crdb} is taken, as CRDB exports.")
            shared = [parse_unit(crdb)]
        if len(shared) != 1 or not all(map(fits, own.values())):
            return {}
        return {role: own.get(role, shared[0]) for role in roles}

    def _convert_energies(self) -> Floats:
        """Convert the energies, and return the centres at which E^k J was taken."""
        roles = [role for role in self._roles("lg_e", "energy") if "width" not in role]
        units = self._units(roles, is_energy, self.hint.energy_unit, "GeV")
        raw = {role: self.values.pop(role) for role in roles}
        first = min(roles, key=len)
        for line, value in zip(self.sheet.lines, raw[first], strict=True):
            if not np.isfinite(value):
                raise InputError(f"line {line}: the energy is missing or not finite. Correct it.")
        is_unlabelled_log = first.startswith("energy") and _are_logarithms([*raw.values()])
        as_logs = is_unlabelled_log and not units and self.hint.energy_unit is None
        if as_logs:
            self.notes.append("the energies are taken as lg(E/eV), as their values and steps show.")
            units = dict.fromkeys(roles, u.eV)

        def in_lg_e(role: str, unit: Unit) -> Floats:
            is_log = as_logs or role.startswith("lg") or isinstance(unit, u.DexUnit)
            return to_lg_e(raw[role], unit, is_log)

        fault = None
        is_shower, span = self.header.kind in RECOGNISED, self.declared.lg_energies
        if units and not checks.are_energies(np.median(in_lg_e(first, units[first])), span):
            what = "an ultra-high energy" if is_shower else f"an energy of {self.declared.title}"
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
            self.questions.give_up(f"{fault}. {advice}")
            units = dict.fromkeys(roles, u.eV)
        elif fault and is_unlabelled_log and units.get(first) == u.eV:
            as_logs = True
            names = self._renamed("energy", "lg_e")
            self.questions.ask(f"{fault}, but it may be its logarithm (columns).", columns=names)
        elif fault:
            guess = unit_guesses.guess_energy_unit(raw[first], first.startswith("lg"))
            if guess is None:
                self.questions.give_up(f"{fault}, and no usual unit makes it one (energy_unit).")
            else:
                self.questions.ask(f"{fault} (energy_unit). {_GUESS}", energy_unit=guess)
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
        roles = ["flux", *self._roles("flux_")]
        limits = self.values.get("upper_limit", np.zeros(0))
        if not np.all(np.isin(limits, (0, 1)) | np.isnan(limits)):
            roles.append("upper_limit")  # it holds the limits themselves, not flags
        units = self._units(roles, _is_flux, self.hint.flux_unit, "1 / (GeV m2 s sr)")
        if fault := self._fault_of_flux(units.get("flux"), lg_e):
            self._ask_for_flux(fault, units.get("flux"), lg_e)
        else:
            self.values |= {role: to_flux(self.values[role], units[role], lg_e) for role in roles}

    def _ask_for_flux(self, fault: str, failed: Unit | None, lg_e: Floats) -> None:
        flux = self.values["flux"]
        if failed is not None and distance_from_measured(flux, failed, lg_e) < NEAR:
            name = f"E^{energy_power(failed):g}*flux"
            self.questions.ask(
                f"{fault}. If the column holds that, name it so (columns). An integral flux is "
                "not read.",
                columns=tuple(name if role == "flux" else role for role in self._renamed("", "")),
            )
        elif guess := unit_guesses.guess_flux_unit(flux, lg_e, [] if failed is None else [failed]):
            reason = f"{fault} (flux_unit; that of E²J or E³J if it holds those). {_GUESS}"
            self.questions.ask(reason, flux_unit=guess)
        else:
            self.questions.give_up(f"{fault} (flux_unit), and in no usual unit is it plausible.")

    def _renamed(self, old: str, new: str) -> tuple[str, ...]:
        """Return names for all columns, upon those that are proposed so far."""
        names = self.questions.proposal.columns or [c.role or SKIP for c in self.header.columns]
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
        if column.power is None and power in powers_in(prose(self.sheet)):
            expected = power
        if hinted is None and power != expected:
            return f'"{column.label}" is not in {unit}, which is a unit of E^{power:g} J'
        orders = checks.typical_orders(lg_e, to_flux(self.values["flux"], unit, lg_e))
        # A flux that is merely suspect is read with a note, but never proposed.
        is_guess = self.questions.proposal.columns != self.hint.columns
        if abs(orders) > (checks.SUSPECT_ORDERS if is_guess else checks.IMPOSSIBLE_ORDERS):
            return f"In {unit}, {checks.describe_orders(orders)}"
        return None

    def _convert_percentages(self) -> None:
        roles, said = self._roles(*GROUPS), "\n".join([prose(self.sheet), *self.sheet.labels])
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
            self.questions.ask("It gives no unit of the exposure (columns).", columns=names)
        else:
            guess = exposure or unit_guesses.guess_exposure(self.values["counts"], lg_e)
            reason = "It has counts, but not their exposure in km² sr yr (exposure)."
            if 0 < guess < np.inf:
                self.questions.ask(reason, exposure=guess)
            else:
                self.questions.give_up(reason)


def _are_logarithms(columns: list[Floats]) -> bool:
    """Tell lg(E/eV) from EeV, in which such bins would be narrower than any resolution."""
    energies = np.unique(np.array(columns)[np.isfinite(columns)])
    is_within = np.all((energies > 14) & (energies < 22))
    return bool(is_within and np.median(np.abs(np.diff(energies))) < 0.55)


def _is_from_crdb(sheet: Sheet) -> bool:
    text = " ".join(sheet.preamble)
    return bool(re.search(r"(?i)\bcrdb\b", text)) and not re.search(r"(?i)rigidity|nucleon", text)
