"""A list of events or a catalogue of sources, from the lines of a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from astropy import units as u

from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.events import Events
from uhecr_jax.data.hint import Hint
from uhecr_jax.data.reader._list_columns import FRAMES, identify
from uhecr_jax.data.reader._list_layout import SEXAGESIMAL, find_list
from uhecr_jax.data.reader.cells import is_limit, is_missing
from uhecr_jax.data.reader.checks import are_energies
from uhecr_jax.data.reader.columns import Column
from uhecr_jax.data.reader.layout import Sheet
from uhecr_jax.data.reader.preamble import citation
from uhecr_jax.data.reader.questions import Questions
from uhecr_jax.data.reader.units import is_energy, parse_unit, to_lg_e
from uhecr_jax.support._sphere import Angles, first_off_sphere, to_equatorial
from uhecr_jax.support.errors import InputError

_LG_ENERGIES = (17.0, 21.5)  # of the events that observatories list


def read_list(
    lines: list[str], path: Path, hint: Hint, key: str | None, notes: list[str]
) -> Events | Catalogue:
    """Return the list of the hint's kind."""
    if hint.flux_unit or hint.exposure or hint.block:
        raise InputError("a list of events or sources has no flux_unit, exposure or block.")
    (sheet, meta), questions = find_list(lines), Questions(hint)
    columns = identify(sheet, lines, hint, questions, notes)
    if not questions.reasons:
        listed = _Listed(sheet, columns, notes)
        cited = str(meta.get("citation", "")) or citation(sheet)
        if hint.kind == "catalogue":
            return listed.catalogue(cited)
        lg_e = listed.lg_energies(hint, questions)
    if questions.reasons:
        raise InputError(questions.message(path, key if hint.kind == "events" else None))
    header = {
        name: meta[name] for name in Events.in_header if "measurement" in meta and name in meta
    }
    return Events.of(lg_e, *listed.positions(), citation=cited, **header)


@dataclass
class _Listed:
    sheet: Sheet
    columns: list[Column]
    notes: list[str]

    def __post_init__(self) -> None:
        self.places = {column.role: place for place, column in enumerate(self.columns)}

    def refuse(self, row: int | np.integer, fault: str) -> NoReturn:
        raise InputError(f"line {self.sheet.lines[row]}: {fault}")

    def numbers(self, role: str) -> np.ndarray:
        values, cells = self.sheet.numbers(self.places[role]), self.sheet.cells(self.places[role])
        is_wrong = ~np.isfinite(values) | [*map(is_limit, cells)]
        if is_wrong.any():
            self.refuse(
                row := is_wrong.argmax(),
                f"{role} is {cells[row] or 'empty'}. Give a number, or start the line with # to "
                "leave it out.",
            )
        return values

    def values(self, role: str) -> np.ndarray:
        """Return a column that may hold logarithms, as the values themselves."""
        column, values = self.columns[self.places[role]], self.numbers(role)
        if column.form == "log":
            raise InputError(f'"{column.label}" is a logarithm. Write log10, if that is so.')
        return 10**values if column.form else values

    # Positions

    def positions(self) -> Angles:
        frame = next(frame for frame in FRAMES if {*frame} <= self.places.keys())
        longitude, latitude = map(self._degrees, frame)
        if fault := first_off_sphere(longitude, latitude, frame):
            self.refuse(*fault)
        self._check_unit(frame[0], longitude, latitude)
        return (longitude, latitude) if frame == FRAMES[0] else to_equatorial(longitude, latitude)

    def _is_sexagesimal(self, role: str) -> bool:
        return all(map(SEXAGESIMAL.fullmatch, self.sheet.cells(self.places[role])))

    def _degrees(self, role: str) -> np.ndarray:
        unit = self.columns[self.places[role]].unit
        if not self._is_sexagesimal(role):
            return self.values(role) * (unit or u.deg).to(u.deg)
        from astropy.coordinates import Angle

        cells = self.sheet.cells(self.places[role])
        try:
            return Angle(cells, unit or (u.hourangle if role == "ra" else u.deg)).deg
        except ValueError as error:
            raise InputError(f"{role} holds no angle in some row ({error}).") from None

    def _check_unit(self, role: str, longitude: np.ndarray, latitude: np.ndarray) -> None:
        """Refuse hours and radians that would pass for degrees in one narrow strip of the sky."""
        is_stated = self.columns[self.places[role]].unit is not None or self._is_sexagesimal(role)
        # A label may be wrong too, but a small field of the sky may lie in that strip.
        is_telling = (
            len(latitude) >= 10 and np.ptp(latitude) > 60 if is_stated else len(latitude) >= 3
        )
        if is_telling and abs(longitude).max() <= 24:
            in_radians = abs(longitude).max() <= 2 * np.pi and abs(latitude).max() <= np.pi / 2
            meant, unit = ("radians", "rad") if in_radians else ("hours", "h")
            raise InputError(
                f"no {role} is above {longitude.max():.3g}, so these look like {meant}, and not "
                f'degrees. Label the column "{role} [{unit}]"'
                + ("." if is_stated else f', or "{role} [deg]" if they are degrees after all.')
            )

    # Events

    def lg_energies(self, hint: Hint, questions: Questions) -> np.ndarray:
        column, values = self.columns[self.places["energy"]], self.numbers("energy")
        unit, is_log = column.unit, bool(column.form)
        if hint.energy_unit is not None:
            unit = parse_unit(hint.energy_unit)
            if unit is None or not is_energy(unit):
                raise InputError(f'energy_unit is "{hint.energy_unit}". Give one such as EeV.')
        if not is_log and (values <= 0).any():
            self.refuse((values <= 0).argmax(), "the energy is not above 0.")
        if unit is None:
            units = [
                own
                for own in (u.EeV, u.eV)
                if are_energies(np.median(to_lg_e(values, own, is_log)), _LG_ENERGIES)
            ]
            if not units or (not is_log and are_energies(values, _LG_ENERGIES).all()):
                questions.ask(
                    f'It does not state the unit of "{column.label}" (energy_unit). If these are '
                    "logarithms, name that column lg_e.",
                    energy_unit=str(units[0] if units else u.GeV),
                )
                return values
            if (unit := units[0]) != u.eV:
                self.notes.append(f"it states no unit of energy, and is read in {unit}.")
        lg_e = values if is_log and unit == u.eV else to_lg_e(values, unit, is_log)  # unrounded
        if not (is_usual := are_energies(lg_e, (15.0, 22.0))).all():
            row = is_usual.argmin()
            self.refuse(row, f"the energy is 10^{lg_e[row]:.3g} eV. Check its value and its unit.")
        return lg_e

    # Sources

    def catalogue(self, cited: str) -> Catalogue:
        weights: dict[str, Any] = {
            role: self.values(role) for role in ("flux", "luminosity") if role in self.places
        }
        for role, values in weights.items():
            if (values < 0).any():
                self.refuse((values < 0).argmax(), f"the {role} is negative.")
        unknown = [
            f'"{column.label}"'
            for place, column in enumerate(self.columns)
            if column.role is None and self.sheet.is_numeric(place)
        ]
        if unknown and not weights:
            self.notes.append(
                "no column is a flux or a luminosity, so all sources are equally luminous. If one "
                f"of {', '.join(unknown)[:200]} is either, name it so."
            )
        return Catalogue(
            *self.positions(), self._distances(), **weights, names=self._names(), citation=cited
        )

    def _distances(self) -> np.ndarray:
        if "distance" not in self.places:
            return 10 ** (self.numbers("modulus") / 5 - 5)
        distances, unit = self.values("distance"), self.columns[self.places["distance"]].unit
        if (distances <= 0).any():
            row = (distances <= 0).argmax()
            self.refuse(row, f"the distance is {distances[row]:g}. Give one above 0.")
        if unit is None:
            self.notes.append("it states no unit of distance, and is read in Mpc.")
        return distances * (unit or u.Mpc).to(u.Mpc)

    def _names(self) -> list[str]:
        """Return the column of names, or else the first text that tells all sources apart."""
        if "name" in self.places:
            return self.sheet.cells(self.places["name"])
        for place, column in enumerate(self.columns):
            cells = self.sheet.cells(place)
            is_text = column.role is None and not any(map(is_missing, cells))
            if is_text and len({*cells}) == len(cells) and not self.sheet.is_numeric(place):
                return cells
        return []
