"""A list of events or a catalogue of sources, from the lines of a file."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.sphere import Angles, first_off_sphere, to_equatorial
from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.events import Events
from uhecr_jax.data.hint import Reading
from uhecr_jax.data.reader import cells, units
from uhecr_jax.data.reader.cells import Sheet, is_missing, is_number, split
from uhecr_jax.data.reader.checks import are_energies
from uhecr_jax.data.reader.labels import SKIP, Column
from uhecr_jax.data.reader.preamble import citation, label_candidates, label_rows, splits
from uhecr_jax.data.reader.units import form_of, parse_unit, physical, split_unit, to_lg_e
from uhecr_jax.storage.text import plain

_SEXAGESIMAL = re.compile(r"[-+]?\d{1,3}[:hd ]\d\d?(?:[:m ]\d\d?(?:\.\d*)?s?|\.\d+m?|m)?")
_LEAST_NUMBERS = 3  # a position, and an energy or a distance
_LG_ENERGIES = (17.0, 21.5)  # of the events that observatories list
_FRAMES = (("ra", "dec"), ("glon", "glat"))
_EPOCH = r"(?:j2000|2000|icrs)?"
_OF_BOTH = {
    "ra": rf"(?:ra|rightascension|alpha|α){_EPOCH}",
    "dec": rf"(?:de|dec|decl|declination|delta|δ){_EPOCH}",
    "glon": r"glong?|gl|gall|lii|gal(?:actic)?lon(?:g|gitude)?",
    "glat": r"glat|gb|galb|bii|gal(?:actic)?lat(?:itude)?",
}
_SPELLINGS = {
    "events": _OF_BOTH | {"energy": r"(?:sd)?e(?:nergy)?"},
    "catalogue": _OF_BOTH
    | {
        "distance": r"d|dl|dlum|(?:lum|luminosity)?dist(?:ance)?",
        "modulus": r"m-m|dm|mu|(?:dist|distance)?modulus|distmod",
        "flux": r"(?:flux|f|s)(?:[\d.]+(?:[gm]hz|um)?)?|(?:radio|xray|gamma|ir)flux|fluxdensity",
        "luminosity": r"l|lum|luminosity",
        "name": r"(?:source|object|galaxy)?name|source|object|galaxy",
    },
}
_NEEDED = {"events": ["energy"], "catalogue": ["distance", "modulus"]}  # the first that it has
_SYMBOLS = {symbol.lower(): u.Unit(symbol) for symbol in ("deg", "rad", "pc", "kpc", "Mpc", "Gpc")}
_SYMBOLS |= dict.fromkeys(("degree", "degrees"), u.deg) | {"radians": u.rad}
_SYMBOLS |= dict.fromkeys(("h", "hr", "hour", "hours", "hourangle"), u.hourangle)
_GLUED_UNIT = re.compile(r"(?i)(ra|dec?|glon|glat)(deg|rad|h)")
_DIMENSIONS = {"energy": u.eV, "distance": u.Mpc} | dict.fromkeys(_OF_BOTH, u.deg)
_LG = r"(?:lg|log10|log)"
_RELATIVE = ("flux", "luminosity")  # only their ratios count, so any band and unit will do


def read_list(lines: list[str], reading: Reading) -> Events | Catalogue:
    """Return the list of the hint's kind."""
    hint, lines = reading.hint, [*map(plain, lines)]
    if hint.flux_unit or hint.exposure or hint.block:
        raise InputError("a list of events or sources has no flux_unit, exposure or block.")
    sheet, meta = _find_rows(lines)
    listed = _Listed(sheet, _identify(sheet, lines, reading), reading)
    cited = str(meta.get("citation", "")) or citation(sheet)
    if hint.kind == "catalogue":
        return listed.catalogue(cited)
    header = {key: meta[key] for key in Events.in_header if "measurement" in meta and key in meta}
    return Events.of(listed.lg_energies(), *listed.positions(), citation=cited, **header)


def _find_rows(lines: list[str]) -> tuple[Sheet, dict[str, Any]]:
    """Return the rows, and what the header of an ECSV file holds besides the labels."""
    head = "\n".join(lines[:500])
    if cells.JSON.match(head):
        return cells.find_sheets(lines, [], binned=False)[0], {}
    for sign, layout in (("%ECSV", "ascii.ecsv"), ("Byte-by-byte Description", "ascii.mrt")):
        if sign in head:
            try:
                table = Table.read([line for line in lines if line.strip()], format=layout)
            except Exception:  # Astropy has no one error for a damaged table
                continue
            return _sheet_of(table, lines), dict(table.meta)
    return _sheet_of_text(lines), {}


def _sheet_of(table: Table, lines: list[str]) -> Sheet:
    if not len(table) or any(column.ndim > 1 for column in table.itercols()):
        raise InputError("the table has no rows, or a cell of several numbers.")
    labels = [c.name + f" [{c.unit}]" * bool(c.unit) for c in table.itercols()]
    columns = [
        ["nan" if cell is None else str(cell).strip() or "-" for cell in column.tolist()]
        for column in table.itercols()
    ]
    numbers = [n for n, line in enumerate(lines, start=1) if line.strip() and line[0] != "#"]
    return Sheet([], ",", [*map(list, zip(*columns, strict=True))], numbers[-len(table) :], labels)


def _is_value(cell: str) -> bool:
    return is_number(cell) or _SEXAGESIMAL.fullmatch(cell) is not None


def _is_row(row: list[str]) -> bool:
    return sum(map(_is_value, row)) >= _LEAST_NUMBERS


def _sheet_of_text(lines: list[str]) -> Sheet:
    bare, sample = cells.without_comments(lines)

    def fitness(delimiter: str) -> tuple[int, int]:
        rows = [*filter(_is_row, (split(line, delimiter) for line in sample))]
        return len(rows), -len({len(row) for row in rows})

    delimiter = max(cells.DELIMITERS, key=fitness)
    filled = [(n, split(line, delimiter)) for n, line in enumerate(bare) if re.search(r"\w", line)]
    if not (widths := Counter(len(row) for _, row in filled[-cells.SAMPLE :] if _is_row(row))):
        raise InputError("no rows with a position and a further number were found.")
    width = widths.most_common(1)[0][0]
    first = next(at for at, (_, row) in enumerate(filled) if len(row) == width and _is_row(row))
    # Labels hold no numbers, so a line with one just above is a damaged row, to be refused.
    while (
        first
        and filled[first - 1][0] == filled[first][0] - 1
        and any(map(_is_value, filled[first - 1][1]))
    ):
        first -= 1
    places, rows = zip(*filled[first:], strict=True)
    sheet = Sheet(lines[: places[0]], delimiter, [*rows], [place + 1 for place in places])
    sheet.check_rows()
    return sheet


def _empty_column(sheet: Sheet, lines: list[str]) -> int | None:
    """Return the place of a column that is blank throughout, if aligned rows show just one."""
    rows = [lines[number - 1].rstrip() for number in sheet.lines]
    is_blank = np.ones(max(map(len, rows)), bool)
    for row in rows:
        is_blank[: len(row)] &= np.array([*row]) == " "
    marks = "".join(np.where(is_blank, " ", "x")).strip()
    gaps = np.array([len(gap) for gap in re.findall(" +", marks)])
    if sheet.delimiter != " " or len(gaps) != sheet.width - 1:
        return None
    *others, widest = np.sort(gaps)
    return int(gaps.argmax()) + 1 if widest > 2 * max(others, default=widest) else None


def _unit(text: str) -> u.UnitBase | None:
    if not re.search("(?i)[a-z]", text):
        return u.deg if text.strip() == "°" else None
    return parse_unit(text) or units.multiply_out(text, _SYMBOLS)


def _letters(name: str) -> str:
    return re.sub(rf"^{_LG}", "", re.sub(r"[\s_()$\\{}]|(?<!m)-|\.(?!\d)", "", name.lower()))


def _role(name: str, kind: str) -> str | None:
    bare = re.sub(r"(?i)\[(?!mag).*|\(\s*\d.*|\(\s*[mu]?jy.*", "", name)
    texts = dict.fromkeys(_RELATIVE, bare) | {"modulus": name.replace("[mag]", "")}
    for role, spelling in _SPELLINGS[kind].items():
        if re.fullmatch(spelling, _letters(texts.get(role, name))):
            return role
    return None


def _column(label: str, kind: str, has_b: bool) -> Column:
    name, unit = split_unit(label, _unit)
    name = name.strip()
    if glued := _GLUED_UNIT.fullmatch(name):
        name, unit = glued[1], _SYMBOLS[glued[2].lower()]
    if name.lower() == SKIP:
        return Column(label, SKIP)
    role = {"l": "glon", "b": "glat"}.get(name) if has_b else None
    role = role or _role(name, kind)
    form = "lg" if isinstance(unit, u.DexUnit) else form_of(name)
    if re.match(rf"(?i){_LG}", name):
        form = "lg" if re.match(r"(?i)lg|log_?10", name) or form == "lg" else "log"
    unit = physical(unit)
    if unit is not None and not unit.is_equivalent(_DIMENSIONS.get(role or "", unit)):
        return Column(label, None)
    return Column(label, role, unit, form=form if form in ("lg", "log") else "")


def _recognise(labels: Sequence[str], kind: str) -> list[Column]:
    """Return what a row of labels says. A bare "l" is a longitude beside a "b"."""
    has_b = "b" in [split_unit(label, _unit)[0].strip() for label in labels]
    return [_column(label, kind, has_b) for label in labels]


def _faults(columns: Sequence[Column], kind: str) -> list[str]:
    """Say what keeps these columns from making a list."""
    roles = [column.role for column in columns if column.role not in (None, SKIP, "name")]
    found = [f"two columns for {role}" for role in dict.fromkeys(roles) if roles.count(role) > 1]
    if not any({*frame} <= {*roles} for frame in _FRAMES):
        found.append("no columns for ra and dec, or for glon and glat")
    found += [] if {*_NEEDED[kind]} & {*roles} else [f"no column for {_NEEDED[kind][0]}"]
    return found + ["both a flux and a luminosity"] * ({*_RELATIVE} <= {*roles})


def _identify(sheet: Sheet, lines: list[str], reading: Reading) -> list[Column]:
    """Return the columns: by the hint, else by the file's labels, else ask."""
    kind, names = str(reading.hint.kind), reading.hint.columns
    rows = [_recognise(labels, kind) for labels in _label_rows(sheet, lines, kind, reading.notes)]
    rows.sort(key=lambda row: (len(_faults(row, kind)), [c.role for c in row].count(None)))
    if names is not None:
        named = _recognise(names, kind)
        if len(named) != sheet.width:
            fault = f"It has {sheet.width} columns, and {len(named)} names were given"
        elif unknown := [column.label for column in named if column.role is None]:
            fault = f'The column name "{unknown[0]}" is not understood'
        elif faults := _faults(named, kind):
            fault = f"The names given have {' and '.join(faults)}"
        else:
            return [*map(_with_unit_of, named, rows[0] if rows else named)]
    elif not rows:
        fault = f"No header names its {sheet.width} columns"
    elif faults := _faults(rows[0], kind):
        labels = ", ".join(column.label for column in rows[0])[:200]
        fault = f"Its labels ({labels}) have {' and '.join(faults)}"
    else:
        return rows[0]
    known = ", ".join([*_SPELLINGS[kind], *["lg_e"] * (kind == "events"), SKIP])
    reading.give_up(f"{fault}.\n  Give columns, a name for each, from: {known}.")
    raise reading.refusal(None)


def _with_unit_of(named: Column, labelled: Column) -> Column:
    """A name says which column is meant, and the file's own label may still say in which unit."""
    unit = physical(named.unit or split_unit(labelled.label, _unit)[1] or labelled.unit)
    fits = unit is not None and unit.is_equivalent(_DIMENSIONS.get(named.role or "", unit))
    form = named.form or form_of(labelled.label) * (form_of(labelled.label) in ("lg", "log"))
    return Column(named.label, named.role, unit if fits else None, form=form)


def _label_rows(sheet: Sheet, lines: list[str], kind: str, notes: list[str]) -> Iterator[list[str]]:
    """Yield each way to read the text above the rows as their labels."""
    yield from (fitting := label_rows(sheet))
    if sheet.labels:
        return
    above = [line for line in sheet.remarks if line.strip()]
    for labels in splits(above[-2], sheet) if len(above) > 1 else ():  # with a row of units
        for below in splits(above[-1], sheet):
            if len(labels) == len(below) == sheet.width and any(map(_unit, below)):
                yield [f"{a} [{unit.strip('[]()')}]" for a, unit in zip(labels, below, strict=True)]
    if all(_faults(_recognise(labels, kind), kind) for labels in fitting):
        longer = [labels for labels in label_candidates(sheet) if len(labels) == sheet.width + 1]
        if longer and (place := _empty_column(sheet, lines)) is not None:
            notes.append(f'the column "{longer[0][place]}" is empty.')
            yield longer[0][:place] + longer[0][place + 1 :]


class _Listed:
    """The rows of a list, whose columns are known."""

    def __init__(self, sheet: Sheet, columns: list[Column], reading: Reading) -> None:
        self.sheet, self.columns, self.reading, self.notes = sheet, columns, reading, reading.notes
        self.places = {column.role: place for place, column in enumerate(columns)}

    def numbers(self, role: str) -> np.ndarray:
        values = self.sheet.numbers(place := self.places[role])
        for row in np.flatnonzero(~np.isfinite(values) | self.sheet.limits(place)):
            fault = f"{role} is {self.sheet.cells(place)[row] or 'empty'}. Give a number"
            self.sheet.refuse(row, f"{fault}, or start the line with # to leave it out.")
        return values

    def values(self, role: str) -> np.ndarray:
        """Return a column that may hold logarithms, as the values themselves."""
        column, values = self.columns[self.places[role]], self.numbers(role)
        if column.form == "log":
            raise InputError(f'"{column.label}" is a logarithm. Write log10, if that is so.')
        return 10**values if column.form else values

    # Positions

    def positions(self) -> Angles:
        frame = next(frame for frame in _FRAMES if {*frame} <= self.places.keys())
        longitude, latitude = map(self._degrees, frame)
        if fault := first_off_sphere(longitude, latitude, frame):
            self.sheet.refuse(*fault)
        self._check_unit(frame[0], longitude, latitude)
        return (longitude, latitude) if frame == _FRAMES[0] else to_equatorial(longitude, latitude)

    def _is_sexagesimal(self, role: str) -> bool:
        return all(map(_SEXAGESIMAL.fullmatch, self.sheet.cells(self.places[role])))

    def _degrees(self, role: str) -> np.ndarray:
        unit = self.columns[self.places[role]].unit
        if not self._is_sexagesimal(role):
            return self.values(role) * (unit or u.deg).to(u.deg)
        from astropy.coordinates import Angle

        angles = self.sheet.cells(self.places[role])
        try:
            return Angle(angles, unit or (u.hourangle if role == "ra" else u.deg)).deg
        except ValueError as error:
            raise InputError(f"{role} holds no angle in some row ({error}).") from None

    def _check_unit(self, role: str, longitude: np.ndarray, latitude: np.ndarray) -> None:
        """Refuse hours and radians that would pass for degrees in one narrow strip of the sky."""
        is_stated = self.columns[self.places[role]].unit is not None or self._is_sexagesimal(role)
        # A label may be wrong too, but a small field of the sky may lie in that strip.
        count = len(latitude)
        is_telling = count >= 10 and np.ptp(latitude) > 60 if is_stated else count >= 3
        if is_telling and abs(longitude).max() <= 24:
            in_radians = abs(longitude).max() <= 2 * np.pi and abs(latitude).max() <= np.pi / 2
            meant, unit = ("radians", "rad") if in_radians else ("hours", "h")
            raise InputError(
                f"no {role} is above {longitude.max():.3g}, so these look like {meant}, and not "
                f'degrees. Label the column "{role} [{unit}]"'
                + ("." if is_stated else f', or "{role} [deg]" if they are degrees after all.')
            )

    # Events

    def lg_energies(self) -> np.ndarray:
        column, values = self.columns[self.places["energy"]], self.numbers("energy")
        unit, is_log, hint = column.unit, bool(column.form), self.reading.hint
        if hint.energy_unit is not None:
            unit = parse_unit(hint.energy_unit)
            if unit is None or not units.is_energy(unit):
                raise InputError(f'energy_unit is "{hint.energy_unit}". Give one such as EeV.')
        if not is_log and (values <= 0).any():
            self.sheet.refuse((values <= 0).argmax(), "the energy is not above 0.")
        if unit is None:
            middles = {each: np.median(to_lg_e(values, each, is_log)) for each in (u.EeV, u.eV)}
            unit = next(
                (key for key, lg in middles.items() if are_energies(lg, _LG_ENERGIES)), None
            )
            if unit is None or (not is_log and are_energies(values, _LG_ENERGIES).all()):
                self.reading.ask(
                    f'It does not state the unit of "{column.label}" (energy_unit). If these are '
                    "logarithms, name that column lg_e.",
                    energy_unit=str(unit or u.GeV),
                )
                raise self.reading.refusal(self.reading.key)
            if unit != u.eV:
                self.notes.append(f"it states no unit of energy, and is read in {unit}.")
        lg_e = values if is_log and unit == u.eV else to_lg_e(values, unit, is_log)  # unrounded
        for row in np.flatnonzero(~are_energies(lg_e, (15.0, 22.0))):
            fault = f"the energy is 10^{lg_e[row]:.3g} eV"
            self.sheet.refuse(row, f"{fault}. Check its value and its unit.")
        return lg_e

    # Sources

    def catalogue(self, cited: str) -> Catalogue:
        weights: dict = {role: self.values(role) for role in _RELATIVE if role in self.places}
        for role, values in weights.items():
            if (values < 0).any():
                self.sheet.refuse((values < 0).argmax(), f"the {role} is negative.")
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
        for row in np.flatnonzero(distances <= 0):
            self.sheet.refuse(row, f"the distance is {distances[row]:g}. Give one above 0.")
        if unit is None:
            self.notes.append("it states no unit of distance, and is read in Mpc.")
        return distances * (unit or u.Mpc).to(u.Mpc)

    def _names(self) -> list[str]:
        """Return the column of names, or else the first text that tells all sources apart."""
        if "name" in self.places:
            return self.sheet.cells(self.places["name"])
        for place, column in enumerate(self.columns):
            names = self.sheet.cells(place)
            is_text = column.role is None and not any(map(is_missing, names))
            if is_text and len({*names}) == len(names) and not self.sheet.is_numeric(place):
                return names
        return []
