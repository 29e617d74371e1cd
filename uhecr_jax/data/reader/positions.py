"""The positions in a list, from decimal or sexagesimal angles in any frame."""

import re
from typing import Any

import numpy as np
from astropy import units as u

from uhecr_jax.core.sphere import Angles, first_off_sphere, to_equatorial, unit_vectors
from uhecr_jax.data.reader.cells import is_number, to_number
from uhecr_jax.data.reader.labels import SKIP
from uhecr_jax.data.reader.list_cells import SEXAGESIMAL, two_angles
from uhecr_jax.data.reader.list_columns import ListTable
from uhecr_jax.data.reader.list_labels import FRAMES, PARTS, frame_of, used
from uhecr_jax.data.reader.words import WORDS


def positions(table: ListTable) -> Angles:
    """Return the right ascensions and declinations of the rows that are kept, in degrees."""
    labelled = str(frame_of(table.columns))
    roles, frame = FRAMES[labelled], WORDS["frame_of"].get(labelled, labelled)
    places = [used(table.columns, [role])[0] for role in roles]
    for place in places:  # other spellings, such as _RAJ2000, give the same angle again
        if table.columns.count(column := table.columns[place]) > 1:
            table.notes.append(f'several columns are labelled "{column.label}"; the first is read.')
    longitude, latitude = _in_degrees(table, places)
    if fault := first_off_sphere(longitude, latitude, roles):
        table.sheet.refuse(np.flatnonzero(table.kept)[fault[0]], fault[1])
    label, remarks = table.columns[places[0]].label, table.sheet.prose
    is_said = re.search(WORDS["b1950"], remarks) and not re.search("(?i)2000|icrs", label)
    if frame == "icrs" and ((is_labelled := re.search("(?i)1950|fk4", label)) or is_said):
        if not is_labelled and "2000" in remarks:
            answers = f"{roles[0]}_j2000", f"{roles[0]}_b1950"
            table.ask("may be for either equinox", places[0], *answers)
        frame = "fk4"
    if frame != labelled or frame not in ("icrs", "galactic"):
        table.notes.append(f'"{label}" is read in the frame {frame}.')
    angles = to_equatorial(longitude, latitude, frame)
    # "L" beside "B" may still be a luminosity. It is a longitude only if the positions agree.
    for place in used(table.columns, ["glon"]):
        if labelled == "icrs" and table.columns[place].label == "L":
            others = _in_degrees(table, [place, used(table.columns, ["glat"])[0]])
            galactic = unit_vectors(*to_equatorial(*others, "galactic"))
            if not np.median((unit_vectors(*angles) * galactic).sum(axis=1)) > np.cos(2 * u.deg):
                table.ask("is not the Galactic longitude", place, "luminosity", SKIP)
    return angles


def _in_degrees(table: ListTable, places: list[int]) -> Angles:
    """Return a longitude and a latitude. They share their unit, but for hours."""
    values, units = [], []
    for side, place in enumerate(places):
        angle, unit = _angle(table, place, side)
        values.append(angle[table.kept])
        units.append(unit or table.unit(place, u.deg, u.rad))
    shared = u.rad if u.rad in units else u.deg
    longitude, latitude = ((values[n] * (units[n] or shared)).to_value(u.deg) for n in (0, 1))

    # Hours and radians would pass for degrees in one strip of the sky. To doubt a unit that is
    # stated takes more rows, spread widely in latitude.
    count, reach = len(longitude), np.abs([longitude, latitude]).max(axis=1)
    is_telling = (count >= 10 and np.ptp(latitude) > 60) if units[0] else count >= 3
    if is_telling and reach[0] <= 24:
        in_radians, role = (reach <= [2 * np.pi, np.pi / 2]).all(), table.columns[places[0]].role
        meant, unit = ("radians", "rad") if in_radians else ("hours", "h")
        answers = [f"{role} [{unit}]"] + ([] if units[0] else [f"{role} [deg]"])
        question = f"is nowhere above {reach[0]:.3g}, so these look like {meant}"
        table.ask(question, places[0], *answers)
    return longitude, latitude


def _angle(table: ListTable, place: int, side: int) -> tuple[np.ndarray, Any]:
    """Return the longitude (`side` 0) or latitude (1), and any unit that its cells show."""
    column, texts = table.columns[place], table.sheet.cells(place)
    if column.role == "position":
        texts = [pair[side] if (pair := two_angles(text)) else "" for text in texts]
        if all(map(is_number, texts)):
            return np.array([*map(to_number, texts)]), None
        return _sexagesimal(table, place, side, texts)
    parts = [texts]  # and the minutes and seconds, if they follow in columns of their own
    for later, form in zip(table.columns[place + 1 :], PARTS, strict=False):
        if (later.role, later.form) != (column.role, form):
            break
        parts.append(table.sheet.cells(place + len(parts)))
    if len(parts) > 1:  # a magnitude "m" after a decimal angle is not its minutes
        fault = "{role} is {cell}, so the next column is not its minutes. Name the columns."
        table.require(~table.matches(place, r".*[.,]0*[1-9].*"), place, fault)
    if len(parts) > 1 or any(map(SEXAGESIMAL.fullmatch, texts)):
        return _sexagesimal(table, place, side, [*map(":".join, zip(*parts, strict=True))])
    values = table.numbers(place)
    _ask_if_partial(table, place)
    return np.where(_is_marked_south(table, place, side), -abs(values), values), None


def _ask_if_partial(table: ListTable, place: int) -> None:
    """Ask about plain numbers that may have their minutes in another column."""
    column, sheet, after = table.columns[place], table.sheet, place + 1
    minutes_follow = (
        after < sheet.width
        and table.columns[after].role in (None, column.role)
        and sheet.is_numeric(after)
        and not re.search("[.,]", "".join(sheet.cells(place)))
        and np.nanmax(abs(sheet.numbers(after))) < 60
    )
    has_parts = any(other.role == column.role and other.form in PARTS for other in table.columns)
    if has_parts or column.form in ("hms", "dms") or (minutes_follow and column.unit is None):
        asked = after if minutes_follow else place
        table.ask("may be only a part of its angle", asked, f"{column.role}_min", SKIP)


def _sexagesimal(table: ListTable, place: int, side: int, texts: list[str]) -> tuple[Any, Any]:
    """Return angles such as "13:25:28" or "-43°01′09″" as decimal numbers, and their unit."""
    column = table.columns[place]
    texts = [re.sub(r"\.s(\d)|(?<=\d)s\.(\d)", r".\1\2", text) for text in texts]  # as in 28s.6
    matches = [*map(SEXAGESIMAL.fullmatch, texts)]
    fault = "{role} is {cell}. Write all the angles in one way."
    table.require([*map(bool, matches)], place, fault)
    parts, is_south, marks = np.zeros((len(texts), 3)), np.zeros(len(texts), bool), set()
    for row, found in enumerate(matches):
        if found:  # else the row is left out
            numbers = found.group("whole", "minutes", "seconds")
            parts[row] = [abs(float((number or "0").replace(",", "."))) for number in numbers]
            is_south[row] = "-" in found[0] or bool(found["south"])  # -00 30 has a sign too
            marks.add(found["mark"].strip(" :")[:1])
    table.require(parts[:, 1:].max(axis=1) <= 60, place, "{role} has minutes or seconds above 60.")
    is_ra = side == 0 and str(column.role).startswith(("ra", "alpha", "position"))
    if "h" in marks:
        unit = u.hourangle
    else:
        unit = (column.unit or u.hourangle) if is_ra and not any(marks) else u.deg
    sizes = parts @ [1, 1 / 60, 1 / 3600]
    return np.where(is_south | _is_marked_south(table, place, side), -sizes, sizes), unit


def _is_marked_south(table: ListTable, place: int, side: int) -> Any:
    """Tell which rows have a minus in a column of signs, if one stands before the latitude."""
    if side == 0 or place == 0:
        return False
    # Before latitudes that have their own signs, a column of + and - means something else.
    is_unsigned = not table.matches(place, "[-+].*").any()
    has_signs = is_unsigned and "+" in table.sheet.cells(place - 1)
    has_signs = has_signs or table.columns[place - 1].form == "sign"
    return has_signs & table.matches(place - 1, "[-S].*")
