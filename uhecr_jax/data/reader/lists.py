"""A list of events or a catalogue of sources, from the lines of a file or from a table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NoReturn

import numpy as np
from astropy import units as u

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.sphere import Angles, first_off_sphere, to_equatorial, unit_vectors
from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.events import Events
from uhecr_jax.data.hint import Reading
from uhecr_jax.data.reader import cells
from uhecr_jax.data.reader import list_labels as labels
from uhecr_jax.data.reader.cells import Sheet, is_missing, is_number, split
from uhecr_jax.data.reader.checks import are_energies
from uhecr_jax.data.reader.labels import SKIP, WORDS, Column
from uhecr_jax.data.reader.list_labels import FRAMES, LITTLE_H, PARTS, UNCLEAR, used
from uhecr_jax.data.reader.preamble import citation
from uhecr_jax.data.reader.units import is_energy, parse_unit, to_lg_e
from uhecr_jax.physics.constants import SPEED_OF_LIGHT

_SEXAGESIMAL = re.compile(WORDS["sexagesimal"], re.VERBOSE)
_LEAST_NUMBERS = 3  # a position, and an energy or a distance
_LG_ENERGIES = (17.0, 21.5)  # of the events that observatories list


def read_list(given: Sheet | list[str], reading: Reading) -> Events | Catalogue:
    """Return the list of the hint's kind."""
    hint = reading.hint
    if hint.flux_unit or hint.exposure or hint.block:
        raise InputError("a list of events or sources has no flux_unit, exposure or block.")
    if not isinstance(given, Sheet) and cells.JSON.match("".join(given[:50])):
        (given,) = cells.find_sheets(given, [], binned=False)
    sheets = [given] if isinstance(given, Sheet) else _cuts(given, reading.notes)
    listed = _Listed(*_identify(sheets, reading), reading)
    cited = str(listed.sheet.meta.get("citation", "")) or citation(listed.sheet)
    if hint.kind == "catalogue":
        return replace(listed.catalogue(), citation=cited)
    header = {key: listed.saved[key] for key in Events.in_header if key in listed.saved}
    return Events.of(listed.lg_energies(), *listed.positions(), citation=cited, **header)


# From text to cells


def _count_values(row: list[str]) -> int:
    angles = (len(_halves(cell)) for cell in row if not is_number(cell))
    return sum(map(is_number, row)) + sum(angles)


def _halves(cell: str) -> list[str]:
    """Return the angle in a cell, or its two angles, or nothing."""
    words = re.split(r"[ ,]+", re.sub(r"(?<=[\ds])(?=[-+]\d\d?[ :d°])", " ", cell))
    halves = [" ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :])]
    is_pair = all(is_number(half) or _SEXAGESIMAL.fullmatch(half) for half in halves)
    return [cell] if _SEXAGESIMAL.fullmatch(cell) else halves * is_pair


def _cuts(lines: list[str], notes: list[str]) -> Iterator[Sheet]:
    """Yield each way to cut the rows into cells. The last is the plainest."""
    bare, sample = cells.without_comments(lines)

    def widths(delimiter: str) -> list[int]:
        rows = (split(line, delimiter) for line in sample)
        return [len(row) for row in rows if _count_values(row) >= _LEAST_NUMBERS]

    delimiter = max(cells.DELIMITERS, key=lambda delimiter: len(widths(delimiter)))
    if not (usual := Counter(widths(delimiter)).most_common(1)):
        raise InputError("no rows with a position and a further number were found.")
    rows = {n: split(line, delimiter) for n, line in enumerate(bare) if re.search(r"\w", line)}
    numbering = [str(n + 1) for n in range(usual[0][0])]
    counts = {n: _count_values(row) * (row != numbering) for n, row in [*rows.items()][:1000]}
    first = next(
        (n for n in counts if counts[n] >= _LEAST_NUMBERS and len(rows[n]) == usual[0][0]), 0
    )
    for above in sorted((n for n in counts if n < first), reverse=True):
        if counts[above] < 1 + (above < first - 1):  # labels hold no numbers, so it is no row
            break
        first = above
    places = [n for n in rows if n >= first and re.search(r"\d", bare[n])]
    for n in sorted(rows.keys() - {*places}):
        if n > first or counts.get(n, 0) >= _LEAST_NUMBERS or rows[n] == numbering:
            notes.append(f'line {n + 1} is not read as a row: "{lines[n].strip()[:60]}".')

    def sheet(cut: Iterator[list[str]]) -> Sheet:
        return Sheet(lines[:first], delimiter, [*cut], [n + 1 for n in places])

    error = rf"(?<=\d) ?(?:±|\+/?-) ?[\d.{',' * (delimiter != ',')}]+(?:[eE][-+]?\d+)?"
    body = [re.sub(error, lambda found: " " * len(found[0]), bare[n]) for n in places]
    if delimiter == " ":
        for gap in (2, 1) if not re.search(r'\t|(?<!\S)"', "\n".join(body)) else ():
            # Aligned columns leave room for blank cells, and for blanks in cells.
            fields = [[line[a:b] for line in body] for a, b in _fields(body, gap)]
            if all(map(_is_column, fields)):
                yield sheet([*map(str.strip, row)] for row in zip(*fields, strict=True))
        joined = (re.sub(WORDS["spaced_position"], r"\1:\2:\3 \4:\5:\6", line) for line in body)
        yield sheet(split(line, delimiter) for line in joined)
        gaps = np.diff(np.ravel(_fields(body)))[1::2]
        if (
            len(gaps) > 1 and gaps.max() > 2 * np.sort(gaps)[-2]
        ):  # as a column without a value leaves
            n, cut = int(gaps.argmax()) + 1, (split(line, " ") for line in body)
            yield replace(sheet([*row[:n], "nan", *row[n:]] for row in cut), meta={"gap": [n]})
    if body != [bare[n] for n in places]:  # the errors may have labels of their own
        yield sheet(split(line, delimiter) for line in body)
    yield sheet(rows[n] for n in places)


def _fields(rows: list[str], gap: int = 1) -> list[tuple[int, int]]:
    """Return the spans of characters between those that are blank in every row."""
    is_used = (np.array(rows).view(np.uint32).reshape(len(rows), -1) > ord(" ")).any(axis=0)
    marks = "".join(np.where(is_used, "x", " "))
    return [field.span() for field in re.finditer(rf"x(?: {{0,{gap - 1}}}x)*", marks)]


def _is_column(field: list[str]) -> bool:
    """Tell whether cells line up by more than chance, and hold no two columns of numbers."""
    texts = [text.rstrip() for text in {*field} if text.strip()]
    ends = [(len(t) - len(t.lstrip()), len(t), len(t.partition(".")[0])) for t in texts]
    has_several = any(re.fullmatch(r"\s*[-+\d.e]+( +[-+\d.e]+)+", text) for text in texts)
    is_one = not has_several or all(_halves(text.strip()) for text in texts)
    return is_one and any(len({*side}) == 1 for side in zip(*ends, strict=True))


def _identify(sheets: Any, reading: Reading) -> tuple[Sheet, list[Column]]:
    """Return the first cut that the hint's names fit, or else the file's labels. Else ask."""
    kind, names = str(reading.hint.kind), reading.hint.columns
    for sheet in sheets:
        rows = [*labels.label_choices(sheet)]
        choices = [(_named(names, row, kind), row) for row in rows or [[""] * sheet.width]]
        given, found = min(choices, key=lambda pair: [_flaws(row, kind) for row in pair])
        columns = labels.recognise(given, kind)
        unknown = [c.label for c in columns if c.role is None and c.label in (names or ())]
        if names is None and not rows:
            fault = f"No header names its {sheet.width} columns"
        elif len(given) != sheet.width:
            fault = f"It has {sheet.width} columns, and {len(given)} names were given"
        elif unknown:
            fault = f'The column name "{unknown[0]}" is not understood, or names no label'
        elif faults := labels.faults(columns, kind):
            whose = "The names given" if names else f"Its labels ({', '.join(found)[:200]})"
            fault = f"{whose} have {' and '.join(faults)}"
        elif sheet.uneven_row() is None:
            reading.notes += [
                f'the column "{found[n]}" is empty.' for n in sheet.meta.get("gap", ())
            ]
            return sheet, columns
    sheet.check_rows()
    known = ", ".join(["ra", "dec", "glon", "glat", *WORDS[kind], SKIP])
    reading.give_up(
        f"{fault}.\n  Give columns, a name for each, from: {known}. Or name only some, as in "
        '"ra=LABEL".'
    )
    raise reading.refusal(None)


def _flaws(row: list[str], kind: str) -> tuple[int, int]:
    columns = labels.recognise(row, kind)
    return len(labels.faults(columns, kind)), [column.role for column in columns].count(None)


def _named(names: tuple[str, ...] | None, found: list[str], kind: str) -> list[str]:
    """Return the labels under a user's names: one for each column, or some as "name=label"."""
    if names and not all("=" in name for name in names):
        pairs = zip(names, found if len(names) == len(found) else names, strict=True)
        return [labels.renamed(name, label, kind) for name, label in pairs]
    given = [*found]
    for entry in names or ():
        name, _, wanted = map(str.strip, entry.partition("="))
        role = labels.column_of(name, kind).role
        places = [n for n, f in enumerate(found) if wanted in (f, re.split(r" ?[(\[]", f)[0])]
        if not places or role is None:
            return [entry] * len(found)
        rivals = [sum(group, ()) for group in (labels.DISTANCES, labels.WEIGHTS, [(role,)])]
        for n, column in enumerate(labels.recognise(found, kind)):
            if given[n] == found[n] and any(role in r and column.role in r for r in rivals):
                given[n] = SKIP
        given[places[0]] = labels.renamed(name, found[places[0]], kind)
    return given


class _Listed:
    """The rows of a list, whose columns are known. Only those `kept` count."""

    def __init__(self, sheet: Sheet, columns: list[Column], reading: Reading) -> None:
        self.sheet, self.columns, self.reading, self.notes = sheet, columns, reading, reading.notes
        self.saved = sheet.meta if "measurement" in sheet.meta else {}  # by this package
        self.kept = np.ones(len(sheet.rows), bool)

    def ask(self, question: str, place: int, *answers: str) -> NoReturn:
        """Ask for a better name of one column, and propose the first answer."""
        names = [re.sub("[,=]", " ", c.label) if c.role else SKIP for c in self.columns]
        names[place], choice = answers[0], '" or "'.join(answers)
        reason = f'"{self.columns[place].label}" {question}. Name it "{choice}" (columns).'
        self.reading.ask(reason, columns=tuple(names))
        raise self.reading.refusal(None)

    def require(self, holds: np.ndarray, place: int, fault: str) -> None:
        """Refuse the first row in which something does not hold. `fault` gets its role and cell."""
        for row in np.flatnonzero(self.kept & ~holds)[:1]:
            cell = self.sheet.cells(place)[row] or "empty"
            self.sheet.refuse(row, fault.format(self.columns[place].role, cell))

    def numbers(self, place: int) -> np.ndarray:
        values = self.sheet.numbers(place)
        is_number = np.isfinite(values) & ~self.sheet.limits(place)
        self.require(is_number, place, "{} is {}. Give a number, or leave the row out.")
        return values

    def unit(self, place: int, usual: Any, *others: Any) -> Any:
        """Return the unit that a column's label or a remark states, or None. Ask if in doubt."""
        column, like = self.columns[place], (usual, *others)
        answers = [f"{column.role} [{unit}]" for unit in like]
        if column.form == UNCLEAR:
            self.ask("is understood only in part", place, *answers)
        if column.unit is not None:
            return column.unit
        stated, hinted, unknown = set(), set(), []
        for text, is_meant in labels.mentions(self.sheet, column):
            if (unit := labels.unit_in(text)) is not None and unit.is_equivalent(like):
                (stated if is_meant else hinted).add(unit)
            elif is_meant and unit is None and re.search(WORDS["unit_like"], text):
                unknown.append(text)
        if unknown and not stated:
            self.ask(f'is said to be in "{unknown[0]}", which is not understood', place, *answers)
        if usual == u.deg:  # hours are for a right ascension, beside degrees for other angles
            stated = stated - {u.hourangle} if column.role != "ra" else stated
            stated, hinted = ({u.hourangle} if u.hourangle in stated else stated), hinted & {u.rad}
        if len(stated) > 1 or (not stated and hinted - {usual}):
            listed = " and ".join(sorted(map(str, stated or hinted)))
            self.ask(f"has no unit, and the text above it names {listed}", place, *answers)
        if unit := next(iter(stated or hinted), None):
            self.notes += [f'"{column.label}" is read in {unit}, as is said above it.'] * (
                unit != usual
            )
        return unit

    # Positions

    def positions(self) -> Angles:
        frame = str(labels.frame_of(self.columns))
        places = [used(self.columns, [role])[0] for role in FRAMES[frame]]
        longitude, latitude = self._in_frame(frame, places)
        if fault := first_off_sphere(longitude, latitude, FRAMES[frame]):
            self.sheet.refuse(np.flatnonzero(self.kept)[fault[0]], fault[1])
        label, remarks = self.columns[places[0]].label, self.sheet.prose
        if (
            frame == "icrs"
            and re.search(WORDS["b1950"], remarks)
            and not re.search("(?i)2000|icrs", label)
        ):
            if re.search("2000", remarks):
                self.ask("may be for either equinox", places[0], "ra_j2000", "ra_b1950")
            frame = "fk4"
        if frame not in ("icrs", "galactic"):
            self.notes.append(
                f'"{label}" is read in the frame {WORDS["frame_of"].get(frame, frame)}.'
            )
        angles = to_equatorial(longitude, latitude, WORDS["frame_of"].get(frame, frame))
        for place in used(self.columns, ["glon"]) if frame == "icrs" else ():
            if self.columns[place].label == "L":  # which is a longitude only if it agrees
                others = self._in_frame("galactic", [place, *used(self.columns, ["glat"])])
                cosines = unit_vectors(*angles) * unit_vectors(*to_equatorial(*others, "galactic"))
                if not np.median(cosines.sum(axis=1)) > np.cos(np.radians(2)):
                    self.ask("is not the Galactic longitude", place, "luminosity", SKIP)
        return angles

    def _in_frame(self, frame: str, places: list[int]) -> list[np.ndarray]:
        """Return two angles in degrees. They share their unit, but for hours."""
        parts, marked = zip(*(self._angle(p, side) for side, p in enumerate(places)), strict=True)
        units = [mark or self.unit(p, u.deg, u.rad) for p, mark in zip(places, marked, strict=True)]
        shared = u.rad if u.rad in units else u.deg
        angles = [
            (a[self.kept] * (unit or shared)).to_value(u.deg)
            for a, unit in zip(parts, units, strict=True)
        ]

        # Hours and radians would pass for degrees in one strip of the sky. A label may be wrong too.
        count, reach = len(angles[0]), np.abs(angles).max(axis=1)
        is_telling = count >= 10 and np.ptp(angles[1]) > 60 if units[0] else count >= 3
        if is_telling and reach[0] <= 24:
            in_radians, role = (reach <= [2 * np.pi, np.pi / 2]).all(), FRAMES[frame][0]
            meant, unit = ("radians", "rad") if in_radians else ("hours", "h")
            answers = [f"{role} [{unit}]", *[f"{role} [deg]"] * (units[0] is None)]
            self.ask(
                f"is nowhere above {reach[0]:.3g}, so these look like {meant}", places[0], *answers
            )
        return angles

    def _angle(self, place: int, side: int) -> tuple[np.ndarray, Any]:
        """Return one angle from all its cells, and any unit that its form shows."""
        column, sheet, texts = self.columns[place], self.sheet, self.sheet.cells(place)
        following = [(c.role, c.form) for c in self.columns[place + 1 : place + 3]]
        count = sum(
            following[: n + 1] == [(column.role, p) for p in PARTS[: n + 1]] for n in (0, 1)
        )
        if column.role == "position":
            texts = [(_halves(text) * 2 + [text] * 2)[side] for text in texts]
        elif count:
            texts = [
                *map(
                    ":".join, zip(*(sheet.cells(place + n) for n in range(count + 1)), strict=True)
                )
            ]
        elif not any(map(_SEXAGESIMAL.fullmatch, texts)):
            values = self.numbers(place)
            is_loose = (
                following and following[0][0] in (None, column.role) and sheet.is_numeric(place + 1)
            )
            is_cut = (
                is_loose
                and not any("." in t or "," in t for t in texts)
                and np.nanmax(abs(sheet.numbers(place + 1))) < 60
            )
            is_part = any(c.role == column.role and c.form in PARTS for c in self.columns)
            if is_part or column.form in ("hms", "dms") or (is_cut and column.unit is None):
                self.ask(
                    "may be only a part of its angle",
                    place + bool(is_cut),
                    f"{column.role}_min",
                    SKIP,
                )
            return values * self._signs(place, side), None
        found = [
            _SEXAGESIMAL.fullmatch(re.sub(r"\.s(\d)|(?<=\d)s\.(\d)", r".\1\2", t)) for t in texts
        ]
        if column.role == "position" and all(map(is_number, texts)):
            return np.array([*map(cells.to_number, texts)]), None
        self.require(
            np.array([*map(bool, found)]), place, "{} is {}. Write all the angles in one way."
        )
        keys = "whole", "minutes", "seconds"
        parts = np.array(
            [[float(((f and f[k]) or "0").replace(",", ".")) for k in keys] for f in found]
        )
        self.require(
            (abs(parts[:, 1:]) <= 60).all(axis=1), place, "{} has minutes or seconds above 60."
        )
        is_south = np.array([bool(f and ("-" in f[0] or f["south"])) for f in found])
        marks = {f["mark"][0] for f in found if f} - {":", " "}
        is_ra = not side and str(column.role).startswith(("ra", "alpha", "position"))
        unit = u.hourangle if "h" in marks else u.deg if marks or not is_ra else column.unit
        signs = np.where(is_south, -1, self._signs(place, side))
        return signs * (abs(parts) @ [1, 1 / 60, 1 / 3600]), unit or u.hourangle

    def _signs(self, place: int, side: int) -> Any:
        """Return those of a column of signs that stands before a latitude."""
        before = self.sheet.cells(place - 1)
        if side and (self.columns[place - 1].form == "sign" or "+" in before):
            return np.array([-1 if cell[:1] in ("-", "S") else 1 for cell in before])
        return 1

    # Events

    def lg_energies(self) -> np.ndarray:
        (place,) = used(self.columns, ["energy"])
        column, values, hinted = (
            self.columns[place],
            self.numbers(place),
            self.reading.hint.energy_unit,
        )
        is_log, values = column.form in ("lg", "ln"), values / np.log(10) ** (column.form == "ln")
        self.require(is_log | (values > 0), place, "the {} is not above 0.")
        middles = {each: np.median(to_lg_e(values, each, is_log)) for each in (u.EeV, u.eV)}
        likely = next((key for key, lg in middles.items() if are_energies(lg, _LG_ENERGIES)), None)
        unit = self.unit(place, likely or u.EeV) if hinted is None else parse_unit(hinted)
        if hinted is not None and (unit is None or not is_energy(unit)):
            raise InputError(f'energy_unit is "{hinted}". Give one such as EeV.')
        if unit is None:
            if likely is None or (not is_log and are_energies(values, _LG_ENERGIES).all()):
                self.reading.ask(
                    f'It does not state the unit of "{column.label}" (energy_unit). If these are '
                    "logarithms, name that column lg_e.",
                    energy_unit=str(likely or u.GeV),
                )
                raise self.reading.refusal(self.reading.key)
            unit = likely
            self.notes += [f"it states no unit of energy, and is read in {unit}."] * (unit != u.eV)
        lg_e = values if is_log and unit == u.eV else to_lg_e(values, unit, is_log)  # unrounded
        self.require(
            are_energies(lg_e, (15.0, 22.0)),
            place,
            f"the {{}} is {{}}. Check that, and its unit of {unit}.",
        )
        return lg_e

    # Sources

    def catalogue(self) -> Catalogue:
        distances, weights = self._distances(), self._weights()
        names = np.array(self._names(), object)
        return Catalogue(
            *self.positions(), **distances, **weights, names=names[self.kept] if len(names) else ()
        )

    def _distances(self) -> dict[str, Any]:
        """Return them as a `Catalogue` takes them, and leave out the rows that have none."""
        (place,) = used(self.columns, *labels.DISTANCES)
        column, values = self.columns[place], self.sheet.numbers(place)
        is_log, role = column.form in ("lg", "ln"), column.role
        is_blank = [bool(re.fullmatch(r"-9+(?:\.9*0*)?", cell)) for cell in self.sheet.cells(place)]
        self.kept = ~(
            np.isnan(values) | is_blank | ((values <= 0) & (role != "distance" and not is_log))
        )
        if not self.kept.any():
            raise InputError(f'no row has a "{column.label}" above 0.')
        if len(lost := np.array(self.sheet.lines)[~self.kept]):
            first = ", ".join(map(str, lost[:10])) + ", ..." * (len(lost) > 10)
            self.notes.append(
                f"{len(lost):,} of {len(values):,} rows have no distance, and are left out "
                f"({self.sheet.counted} {first})."
            )
        values = _linear(self.numbers(place), column.form)
        self.require(values > 0, place, "the {} is {}. Give one above 0, or nan.")
        usual = {
            "distance": (u.Mpc, u.Mpc / LITTLE_H),
            "velocity": (u.km / u.s,),
            "modulus": (u.mag,),
        }
        unit = self.unit(place, *usual.get(str(role), (u.one,)))
        if role == "modulus":
            return {"distance": 10 ** (values[self.kept] / 5 - 5)}
        if unit is None and role != "redshift":
            unit = usual[str(role)][0]
            self.notes.append(f"it states no unit of {role}, and is read in {unit}.")
        if role != "distance":
            z = values if role == "redshift" else values * unit.to("km/s") / SPEED_OF_LIGHT
            self.require(z < 10, place, 'the {} is {}, beyond z = 10. Name velocities "cz".')
            return {"redshift": z[self.kept]}
        if not unit.is_equivalent(u.Mpc):
            return {"distance": values[self.kept] * unit.to(u.Mpc / LITTLE_H), "h0": 100.0}
        saved = {
            "redshift": self.sheet.numbers(n)
            for n in used(self.columns, ["redshift"])
            if self.saved
        }
        return saved or {"distance": values[self.kept] * unit.to(u.Mpc), "h0": self.saved.get("h0")}

    def _weights(self) -> dict[str, Any]:
        if not (places := used(self.columns, *labels.WEIGHTS)):
            numeric = (
                c for n, c in enumerate(self.columns) if c.role is None and self.sheet.is_numeric(n)
            )
            if unknown := ", ".join(f'"{column.label}"' for column in numeric):
                self.notes.append(
                    "no column is a flux, a luminosity or a magnitude, so all sources are equally "
                    f"luminous. If one of {unknown[:200]} is, name it so."
                )
            return {}
        column, values = self.columns[places[0]], self.numbers(places[0])
        role = "flux" if column.role in ("flux", "magnitude") else "luminosity"
        least, middle, most = np.percentile(values[self.kept], [0, 50, 100])
        if column.form == "mag":
            if "magnitude" in str(column.role) and (middle < 0) == (role == "flux"):
                answers = ["magnitude", "absolute_magnitude"][:: 1 if middle >= 0 else -1]
                if not self.reading.hint.columns:
                    self.ask("may be apparent or absolute", places[0], *answers)
            self.notes.append(f'"{column.label}" is read as the magnitude of the {role}.')
        elif not (column.form or self.saved):
            # Logarithms and magnitudes are negative, or crowd together far from 0.
            is_crowded = 5 <= least < most <= min(60, 2.2 * least) and not re.search(
                r"1e|10\^", column.label
            )
            if role == "flux":
                is_crowded = self.kept.sum() >= 10 and 3 <= least < most <= min(30, 1.3 * middle)
                is_crowded = is_crowded and not re.search(r"(?i)jy|erg|[(\[]", column.label)
            said = (text for text, is_meant in labels.mentions(self.sheet, column) if is_meant)
            said = chain(
                said,
                (
                    line
                    for line in labels.prose(self.sheet)
                    if re.search(
                        rf"(?i)\b(?:{WORDS['subjects'][role]}|{re.escape(column.label)})\b", line
                    )
                ),
            )
            if is_crowded or middle < 0 or any(map(labels.form_in, said)):
                answers = [f"lg_{role}", f"{role} [mag]", f"linear_{role}"]
                self.ask("may hold logarithms or magnitudes", places[0], *answers)
        values = _linear(values, column.form)
        self.require(values >= 0, places[0], "the {} is negative. Name logarithms as in lg_flux.")
        return {role: values[self.kept]}

    def _names(self) -> list[str]:
        """Return the column of names, or else the first text that tells all sources apart."""
        for place in used(self.columns, ["name"]):
            return self.sheet.cells(place)
        for place, column in enumerate(self.columns):
            names = self.sheet.cells(place)
            is_text = column.role is None and not any(map(is_missing, names))
            if is_text and len({*names}) == len(names) and not self.sheet.is_numeric(place):
                return names
        return []


def _linear(values: np.ndarray, form: str) -> np.ndarray:
    base = {"lg": 10.0, "ln": np.e, "mag": 10**-0.4}.get(form)
    return values if base is None else base**values
