"""A list of events or a catalogue of sources: its energies, distances, weights and names."""

import re
from typing import Any

import numpy as np
from astropy import units as u

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.events import Events
from uhecr_jax.data.hint import Reading
from uhecr_jax.data.reader import list_labels as labels
from uhecr_jax.data.reader.cells import Sheet, is_missing, json_sheet
from uhecr_jax.data.reader.checks import are_energies
from uhecr_jax.data.reader.labels import Column
from uhecr_jax.data.reader.list_cells import ways_to_cut
from uhecr_jax.data.reader.list_columns import ListTable, identify_list
from uhecr_jax.data.reader.list_labels import UNITS, used
from uhecr_jax.data.reader.positions import positions
from uhecr_jax.data.reader.preamble import citation
from uhecr_jax.data.reader.units import LITTLE_H, form_of, is_energy, parse_unit, to_lg_e
from uhecr_jax.data.reader.words import WORDS
from uhecr_jax.physics.constants import SPEED_OF_LIGHT

_LG_ENERGIES = (17.0, 21.5)  # of the events that observatories list
_BASES = {"lg": 10.0, "ln": np.e, "mag": 10**-0.4}  # of the forms that are logarithms


def read_list(lines: list[str], sheet: Sheet | None, reading: Reading) -> Events | Catalogue:
    """Return the list of the hint's kind, from a sheet or else from lines of text."""
    hint = reading.hint
    if hint.flux_unit or hint.exposure or hint.block:
        raise InputError("a list of events or sources has no flux_unit, exposure or block.")
    sheet = sheet or json_sheet(lines)
    table = identify_list([sheet] if sheet else ways_to_cut(lines, reading.notes), reading)
    cited = str(table.sheet.meta.get("citation", "")) or citation(table.sheet)
    if hint.kind == "catalogue":
        columns = _distances(table) | _weights(table)  # the distances decide which rows are kept
        ra, dec = positions(table)
        return Catalogue(ra, dec, **columns, names=_names(table), citation=cited)
    header = {key: table.saved[key] for key in Events.in_header if key in table.saved}
    return Events.of(_lg_energies(table), *positions(table), citation=cited, **header)


def _lg_energies(table: ListTable) -> np.ndarray:
    (place,) = used(table.columns, ["energy"])
    column, values, reading = table.columns[place], table.numbers(place), table.reading
    is_log, hinted = column.form in ("lg", "ln"), reading.hint.energy_unit
    values = values / np.log(10) if column.form == "ln" else values
    table.require(is_log | (values > 0), place, "the energy is not above 0.")
    middles = {each: np.median(to_lg_e(values, each, is_log)) for each in (u.EeV, u.eV)}
    likely = next((each for each in middles if are_energies(middles[each], _LG_ENERGIES)), None)
    unit = table.unit(place, likely or u.EeV) if hinted is None else parse_unit(hinted)
    if hinted is not None and (unit is None or not is_energy(unit)):
        raise InputError(f'energy_unit is "{hinted}". Give one such as EeV.')
    if unit is None:
        # Values near 19 may be in EeV, or be lg(E/eV).
        if likely is None or (not is_log and are_energies(values, _LG_ENERGIES).all()):
            reading.ask(
                f'It does not state the unit of "{column.label}" (energy_unit). If these are '
                "logarithms, name that column lg_e.",
                energy_unit=str(likely or u.GeV),
            )
            raise reading.refusal(reading.key)
        if (unit := likely) != u.eV:
            table.notes.append(f"it states no unit of energy, and is read in {unit}.")
    lg_e = values if is_log and unit == u.eV else to_lg_e(values, unit, is_log)  # which rounds
    fault = f"the energy is {{cell}}. Check that, and its unit of {unit}."
    table.require(are_energies(lg_e, (15.0, 22.0)), place, fault)
    return lg_e


def _distances(table: ListTable) -> dict[str, Any]:
    """Return distances or redshifts, as a `Catalogue` takes them."""
    (place,) = used(table.columns, *labels.DISTANCES)
    if table.columns[place].role == "distance" and _is_said_to_be_logarithm(table, place):
        answers = "lg_distance", "modulus", "linear_distance"
        table.ask("may hold logarithms or moduli", place, *answers)
    _keep_rows_with_distance(table, place)
    role, values = str(table.columns[place].role), _linear(table, place)
    table.require(values > 0, place, "the {role} is {cell}. Give one above 0, or nan.")
    unit = table.unit(place, *UNITS[role])
    if role == "modulus":
        return {"distance": 10 ** (values[table.kept] / 5 - 5)}
    if unit is None and role != "redshift":
        unit = UNITS[role][0]
        table.notes.append(f"it states no unit of {role}, and is read in {unit}.")
    if role != "distance":
        z = values if role == "redshift" else values * unit.to("km/s") / SPEED_OF_LIGHT
        table.require(z < 10, place, 'the {role} is {cell}, beyond z = 10. Name velocities "cz".')
        return {"redshift": z[table.kept]}
    if not unit.is_equivalent(u.Mpc):
        return {"distance": values[table.kept] * unit.to(u.Mpc / LITTLE_H), "h0": 100.0}
    if table.saved and (redshifts := used(table.columns, ["redshift"])):  # the distances' origin
        return {"redshift": table.sheet.numbers(redshifts[0])[table.kept]}
    return {"distance": values[table.kept] * unit.to(u.Mpc), "h0": table.saved.get("h0")}


def _keep_rows_with_distance(table: ListTable, place: int) -> None:
    column, values = table.columns[place], table.sheet.numbers(place)
    table.kept = ~(np.isnan(values) | table.matches(place, WORDS["no_distance"]))
    if column.role != "distance" and column.form not in ("lg", "ln"):
        table.kept &= values > 0  # a near galaxy may approach us, and so tell no distance
    if not table.kept.any():
        raise InputError(f'no row has a "{column.label}" above 0.')
    if len(lost := np.array(table.sheet.lines)[~table.kept]):
        first = ", ".join(map(str, lost[:10])) + (", ..." if len(lost) > 10 else "")
        table.notes.append(
            f"{len(lost):,} of {len(values):,} rows have no distance, and are left out "
            f"({table.sheet.counted} {first})."
        )


def _weights(table: ListTable) -> dict[str, Any]:
    """Return linear fluxes or luminosities, as a `Catalogue` takes them."""
    if not (places := used(table.columns, *labels.WEIGHTS)):
        numeric = [c for n, c in enumerate(table.columns) if table.sheet.is_numeric(n)]
        if unknown := ", ".join(f'"{column.label}"' for column in numeric if column.role is None):
            table.notes.append(
                "no column is a flux, a luminosity or a magnitude, so all sources are equally "
                f"luminous. If one of {unknown[:200]} is, name it so."
            )
        return {}
    (place,) = places
    column, values = table.columns[place], table.numbers(place)[table.kept]
    role = "flux" if column.role in ("flux", "magnitude") else "luminosity"
    other = "luminosity" if role == "flux" else "flux"
    if re.search(WORDS["units_of"][other], column.label) and not table.reading.hint.columns:
        table.ask(f"has the unit of a {other}", place, other, role)
    if column.form in ("mag", "lg"):  # one magnitude of -99 would outshine all other sources
        is_known = ~table.matches(place, WORDS["placeholder"])
        table.require(is_known, place, "{role} is {cell}. Give its value, or leave the row out.")
    if column.form == "mag":
        looks_absolute = np.median(values) < 0
        is_at_odds = column.role == ("magnitude" if looks_absolute else "absolute_magnitude")
        if is_at_odds and not table.reading.hint.columns:
            likely = "absolute_magnitude" if looks_absolute else "magnitude"
            table.ask("may be apparent or absolute", place, likely, str(column.role))
        table.notes.append(f'"{column.label}" is read as the magnitude of the {role}.')
    elif _is_said_to_be_logarithm(table, place) or (
        not (column.form or table.saved) and _look_like_logarithms(column, values)
    ):
        answers = f"lg_{role}", f"{role} [mag]", f"linear_{role}"
        table.ask("may hold logarithms or magnitudes", place, *answers)
    values = _linear(table, place)
    table.require(values >= 0, place, "the {role} is negative. Name logarithms as in lg_flux.")
    return {role: values[table.kept]}


def _is_said_to_be_logarithm(table: ListTable, place: int) -> bool:
    """Tell whether the text round a plain label speaks of logarithms, magnitudes or moduli."""
    sheet, column = table.sheet, table.columns[place]
    if column.form or table.saved:
        return False
    for units in (row for row in labels.unit_rows(sheet) if len(row) == sheet.width):
        if units[place].startswith("[") and any(unit[:1].isalpha() for unit in units):
            return True  # among bare units, VizieR's [Jy] is the logarithm
    subject = rf"(?i)\b(?:{WORDS['subjects'][column.role]}|{re.escape(column.label)})\b"
    said = [text for text, is_meant in labels.mentions(sheet, column) if is_meant]
    said += [line for line in labels.prose(sheet) if re.search(subject, line)]
    if column.role == "distance":  # of which a remark may name the method, such as magnitudes
        return column.unit is None and any(re.search(WORDS["log_distance"], text) for text in said)
    return any(form_of(text, "lists") for text in said)


def _look_like_logarithms(column: Column, values: np.ndarray) -> bool:
    """Tell whether weights are negative, or crowd together far from 0."""
    least, middle, most = np.percentile(values, [0, 50, 100])
    if column.role == "flux":  # as apparent magnitudes do, unless the label has a unit
        is_crowded = len(values) >= 10 and 3 <= least < most <= min(30, 1.3 * middle)
        has_scale = re.search(r"(?i)jy|erg|[(\[]", column.label)
    else:  # as lg L does, unless the label has a factor
        is_crowded = 5 <= least < most <= min(60, 2.2 * least)
        has_scale = re.search(r"1e|10\^", column.label)
    return bool(is_crowded and not has_scale) or middle < 0


def _names(table: ListTable) -> Any:
    """Return the column of names, or else the first text that tells all sources apart."""
    places = used(table.columns, ["name"])
    for place, column in enumerate(table.columns):
        if not places and column.role is None and not table.sheet.is_numeric(place):
            names = table.sheet.cells(place)
            if len({*names}) == len(names) and not any(map(is_missing, names)):
                places = [place]
    if not places:
        return ()
    is_source = ~table.matches(places[0], WORDS["summary_row"])
    table.require(is_source, places[0], '"{cell}" is no source. Leave the row out.')
    return np.array(table.sheet.cells(places[0]), object)[table.kept]


def _linear(table: ListTable, place: int) -> np.ndarray:
    values, form = table.numbers(place), table.columns[place].form
    return _BASES[form] ** values if form in _BASES else values
