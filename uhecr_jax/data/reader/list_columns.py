"""Which column of a list is which, and in what unit: by the hint, else the file, else asked."""

import re
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np
from astropy import units as u

from uhecr_jax.data.hint import Reading
from uhecr_jax.data.reader import list_labels as labels
from uhecr_jax.data.reader.cells import Sheet
from uhecr_jax.data.reader.labels import SKIP, Column
from uhecr_jax.data.reader.units import with_unit
from uhecr_jax.data.reader.words import WORDS


class ListTable:
    """The rows of a list, whose columns are known. Only the rows that are `kept` count."""

    def __init__(self, sheet: Sheet, columns: list[Column], reading: Reading) -> None:
        self.sheet, self.columns, self.reading, self.notes = sheet, columns, reading, reading.notes
        self.saved = sheet.meta if "measurement" in sheet.meta else {}  # if this package wrote it
        self.kept = np.ones(len(sheet.rows), bool)

    def ask(self, question: str, place: int, *answers: str) -> NoReturn:
        """Ask for a better name of one column, and propose the first answer."""
        names = [re.sub("[,=]", " ", c.label) if c.role else SKIP for c in self.columns]
        names[place], choice = answers[0], '" or "'.join(answers)
        reason = f'"{self.columns[place].label}" {question}. Name it "{choice}" (columns).'
        self.reading.ask(reason, columns=tuple(names))
        raise self.reading.refusal(None)

    def require(self, holds: Any, place: int, fault: str) -> None:
        """Refuse the first row in which something does not hold. `fault` gets {role} and {cell}."""
        for row in np.flatnonzero(self.kept & ~np.asarray(holds)):
            cell = self.sheet.cells(place)[row] or "empty"
            self.sheet.refuse(row, fault.format(role=self.columns[place].role, cell=cell))

    def numbers(self, place: int) -> np.ndarray:
        values = self.sheet.numbers(place)
        is_number = np.isfinite(values) & ~self.sheet.limits(place)
        self.require(is_number, place, "{role} is {cell}. Give a number, or leave the row out.")
        return values

    def matches(self, place: int, pattern: str) -> np.ndarray:
        return np.array([bool(re.fullmatch(pattern, cell)) for cell in self.sheet.cells(place)])

    def unit(self, place: int, usual: Any, *others: Any) -> Any:
        """Return the unit that a column's label or a remark states, or None. Ask if in doubt."""
        column, like = self.columns[place], (usual, *others)
        answers = [with_unit(str(column.role), unit) for unit in like]
        if column.form == labels.UNCLEAR:
            self.ask("is understood only in part", place, *answers)
        if column.unit is not None:
            return column.unit
        stated, nearby, unknown = set[Any](), set[Any](), []  # `nearby` may be of another column
        for text, is_meant in labels.mentions(self.sheet, column):
            if (unit := labels.unit_in(text)) is not None and unit.is_equivalent(like):
                (stated if is_meant else nearby).add(unit)
            elif is_meant and unit is None and re.search(WORDS["unit_like"], text):
                unknown.append(text)
        if unknown and not stated:
            self.ask(f'is said to be in "{unknown[0]}", which is not understood', place, *answers)
        if usual == u.deg:  # hours are for a right ascension, beside degrees for other angles
            nearby &= {u.rad}
            if u.hourangle in stated:
                stated = {u.hourangle} if column.role == "ra" else stated - {u.hourangle}
        if len(stated) > 1 or (not stated and any(unit != usual for unit in nearby)):
            listed = " and ".join(sorted(map(str, stated or nearby)))
            self.ask(f"has no unit, and the text round it names {listed}", place, *answers)
        unit = next(iter(stated or nearby), None)
        if unit is not None and unit != usual:
            self.notes.append(f'"{column.label}" is read in {unit}, as a remark says.')
        return unit


def identify_list(sheets: Iterable[Sheet], reading: Reading) -> ListTable:
    """Return the first of the sheets that the hint's names fit, or else its labels. Else ask."""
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
            if "empty_column" in sheet.meta:
                reading.notes.append(f'the column "{found[sheet.meta["empty_column"]]}" is empty.')
            return ListTable(sheet, columns, reading)
    sheet.check_rows()
    known = ", ".join(["ra", "dec", "glon", "glat", *WORDS[kind], SKIP])
    advice = f'Give columns, a name for each, from: {known}. Or name only some, as in "ra=LABEL".'
    reading.give_up(f"{fault}.\n  {advice}")
    raise reading.refusal(None)


def _flaws(row: list[str], kind: str) -> tuple[int, int]:
    """Rank a row of labels by its faults, then by how many are not understood."""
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
            return [entry] * len(found)  # to be refused as a name that is not understood
        # The chosen distance or weight displaces any other, which might be preferred to it.
        rivals = [sum(group, ()) for group in (labels.DISTANCES, labels.WEIGHTS, [(role,)])]
        for n, column in enumerate(labels.recognise(found, kind)):
            if given[n] == found[n] and any(role in r and column.role in r for r in rivals):
                given[n] = SKIP
        given[places[0]] = labels.renamed(name, found[places[0]], kind)
    return given
