"""Tables with several models or experiments, a row for each element, or on their side."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.kinds import RECOGNISED, Kind
from uhecr_jax.data.measurements import GROUPS
from uhecr_jax.data.reader.blocks import choose_rows, choose_title
from uhecr_jax.data.reader.columns import group_named, meanings, recognise
from uhecr_jax.data.reader.layout import Sheet
from uhecr_jax.data.reader.preamble import find_headers, label_rows
from uhecr_jax.data.reader.questions import Questions
from uhecr_jax.data.reader.units import split_unit

_MODEL = re.compile(
    r"(?<![a-z])(?:epos(?:[-_ ]?lhc(?:[-_ ]?r)?)?|sib(?:yll)?(?:[-_ ]?2[._]?\d[a-z]?)?|"
    r"qgs(?:jet)?(?:[-_ ]?ii+)?(?:[-_ ]?0\d)?)(?![a-z])",
    re.IGNORECASE,
)
_MODEL_COLUMN = r"(?:had\w*?[-_ ]?)?(?:interaction[-_ ]?)?model"
_GROUP_COLUMN = r"element|species|(?:mass[-_ ]?)?group|mass|primary|nucleus|particle|a"


def reshape(
    sheet: Sheet,
    names: Sequence[str] | None,
    wanted: str | None,
    questions: Questions,
    notes: list[str],
    kind: Kind | None = None,
) -> Sheet:
    """Return the wanted model's table, with a row for each energy; `names` replace its labels."""
    rows = [list(names)] if names and len(names) == sheet.width else label_rows(sheet)
    for labels in rows if kind in (None, *RECOGNISED) else ():
        if not any("energy" in _words(label) for label in labels):
            continue
        plain = _columns(sheet, dict(enumerate(labels)))
        shaped = _by_label(_by_column(plain, wanted, questions), wanted, questions, kind)
        shaped = _widened(shaped, notes)
        if shaped is not plain:
            return shaped
    return sheet


def upright(sheet: Sheet, kind: Kind | None, notes: list[str]) -> Sheet:
    """Turn a table that has a column for each energy, so that it has a row for each."""
    start = int(not sheet.is_numeric(0))  # the labels may stand before the numbers
    rows = [sheet.cells(n) for n in range(start, sheet.width)]
    if len(rows) <= len(sheet.rows) or not all(map(sheet.is_numeric, range(start, sheet.width))):
        return sheet
    lines, labels = sheet.lines[:1] * len(rows), sheet.cells(0) * start
    turned = replace(sheet, rows=rows, lines=lines, labels=labels)
    fits = [any(not h.faults() for h in find_headers(trial, kind)) for trial in (sheet, turned)]
    if fits != [False, True] or len(set(np.sign(np.diff(turned.numbers(0))))) > 1:
        return sheet
    notes.append("it is read with a column for each energy, as its labels show.")
    return turned


def _table(like: Sheet, labels: list[str], columns: list[list[str]], lines: list[int]) -> Sheet:
    rows = [[cell or "nan" for cell in row] for row in zip(*columns, strict=True)]
    return replace(like, labels=labels, rows=rows, lines=lines)


def _words(label: str) -> list[str]:
    return meanings(split_unit(label)[0])[0]


def _place(sheet: Sheet, name: str) -> int | None:
    fits = (re.fullmatch(rf"(?i)\W*(?:{name})\W*", label) for label in sheet.labels)
    return next((n for n, found in enumerate(fits) if found), None)


def _by_column(sheet: Sheet, wanted: str | None, questions: Questions) -> Sheet:
    """Keep the rows of one model, where a column names them."""
    place = _place(sheet, _MODEL_COLUMN)
    titles = [] if place is None or sheet.is_numeric(place) else sheet.cells(place)
    if len(set(titles)) < 2 and not any(map(_MODEL.search, titles)):
        return sheet
    own = choose_rows(sheet, titles, wanted, questions)
    return _columns(own, {n: label for n, label in enumerate(own.labels) if n != place})


def _columns(sheet: Sheet, labels: dict[int, str]) -> Sheet:
    return _table(sheet, [*labels.values()], [*map(sheet.cells, labels)], sheet.lines)


def _by_label(sheet: Sheet, wanted: str | None, questions: Questions, kind: Kind | None) -> Sheet:
    """Keep the columns of one model, where the labels name them."""
    models = [found[0] if (found := _MODEL.search(label)) else "" for label in sheet.labels]
    titles = list(dict.fromkeys(filter(None, models)))
    if sum(map(bool, models)) < 2:
        return sheet
    shared = recognise([label for label in sheet.labels if not _MODEL.search(label)] or [""])
    is_needless = kind is not None and shared.kind is kind and not shared.faults()
    title = "" if is_needless else titles[choose_title(titles, wanted, questions)]
    kept = [n for n, model in enumerate(models) if model in ("", title)]
    return _columns(sheet, {n: _MODEL.sub("", sheet.labels[n]).strip("_ ") for n in kept})


def _widened(sheet: Sheet, notes: list[str]) -> Sheet:
    """Give each element columns of its own, where it has rows."""
    place = _place(sheet, _GROUP_COLUMN)
    if place is None or 2 * sum(map(bool, map(group_named, sheet.cells(place)))) <= len(sheet.rows):
        return sheet
    energies = [n for n, label in enumerate(sheet.labels) if "energy" in _words(label)]
    rest = [n for n in range(sheet.width) if n != place and n not in energies]
    if unknown := [f'"{sheet.labels[n]}"' for n in rest if not _words(sheet.labels[n])]:
        notes.append(f"columns that are not understood are left out: {', '.join(unknown)}.")
    rest = [n for n in rest if set(_words(sheet.labels[n])) - {"counts", "bin"}]
    bins: dict[tuple[str, ...], dict[str, list[str]]] = {}
    lines: dict[tuple[str, ...], int] = {}
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        energy, group = tuple(row[n] for n in energies), group_named(row[place])
        if group is None:
            raise InputError(f'line {line}: "{row[place][:20]}" is none of {", ".join(GROUPS)}.')
        if group in bins.setdefault(energy, {}):
            raise InputError(f"line {line}: {group} is given twice at this energy. Keep one row.")
        bins[energy][group] = row
        lines.setdefault(energy, line)
    labels = [sheet.labels[n] for n in energies]
    columns = [list(column) for column in zip(*bins, strict=True)]
    for group in (group for group in GROUPS if any(group in rows for rows in bins.values())):
        for n in rest:
            is_bare = _words(sheet.labels[n]) in (["value"], ["mean"])
            labels.append(f"{group} {'fraction' if is_bare else sheet.labels[n]}")
            columns.append([rows[group][n] if group in rows else "" for rows in bins.values()])
    return _table(sheet, labels, columns, list(lines.values()))
