"""From a file's sheets to the one table that is wanted, with a row for each energy.

A file may hold a block for each hadronic model or experiment: one below the other, side by side,
or in rows that a column names. A table may also have a row for each element, or lie on its side.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.hint import Reading
from uhecr_jax.data.measurements import GROUPS, Kind
from uhecr_jax.data.reader.cells import Sheet, uncomment
from uhecr_jax.data.reader.labels import RECOGNISED, group_named, meanings, recognise
from uhecr_jax.data.reader.preamble import find_headers, label_rows
from uhecr_jax.data.reader.units import split_unit
from uhecr_jax.data.reader.words import WORDS

_MAX_BLOCKS = 50
_MODEL = re.compile(WORDS["model"])


def choose_table(
    sheets: list[Sheet], kind: Kind | None, reading: Reading
) -> tuple[Sheet, str | None]:
    """Return the table, and the hint's `block` if that may yet name one of its columns."""
    names, wanted = reading.hint.columns, reading.hint.block
    block = _choose_block(sheets, wanted, reading)
    wanted = wanted if len(block.rows) == sum(len(sheet.rows) for sheet in sheets) else None
    is_recognised = kind in (None, *RECOGNISED)
    titles = [] if is_recognised or block.is_numeric(0) else block.cells(0)
    if len(set(titles)) < len(titles):  # a first column of text names the block of each row
        block, wanted = _choose_rows(block, titles, wanted, reading), None
    if names is None:
        block = _from_crdb(block, wanted, reading) or _upright(block, kind, reading.notes)
    given = [[*names]] if names and len(names) == block.width else []
    for labels in given or label_rows(block):
        if not is_recognised or not any("energy" in _words(label) for label in labels):
            continue
        plain = _columns(block, dict(enumerate(labels)))
        sheet = _by_label(_by_column(plain, wanted, reading), wanted, reading, kind)
        if (sheet := _widened(sheet, reading.notes)) is not plain:
            if given:  # the names are now the reshaped table's labels
                columns = tuple(sheet.labels) if sheet.width == block.width else None
                reading.hint = replace(reading.hint, columns=columns)
            return sheet, wanted
    return block, wanted


def _choose_block(sheets: list[Sheet], wanted: str | None, reading: Reading) -> Sheet:
    """Return the table that is wanted, or the only one; else ask, and return the first."""
    if len(sheets) > _MAX_BLOCKS:
        raise InputError(
            f"text interrupts the rows more than {_MAX_BLOCKS} times, which is the limit. "
            "Keep remarks above the table."
        )
    for sheet in sheets:
        sheet.check_rows()
    blocks = _joined(sheets)
    if len(blocks) == 1:
        models = [line for line in blocks[0].preamble if re.search(r"(?i)hadronic model *:", line)]
        if wanted is None or not models:
            return blocks[0]
        titles = [_title(models[-1])]
    else:
        titles = _titles(blocks)
    block = blocks[_choose_title(titles, wanted, reading)]
    if block is blocks[0] or not _same_header(blocks[0], block):
        return block
    return replace(block, preamble=blocks[0].preamble + block.preamble)


def _choose_rows(sheet: Sheet, titles: list[str], wanted: str | None, reading: Reading) -> Sheet:
    """Return the rows that have the wanted title, given each row's."""
    distinct = list(dict.fromkeys(titles))
    title = distinct[_choose_title(distinct, wanted, reading)]
    kept = [n for n, other in enumerate(titles) if other == title]
    return replace(sheet, rows=[sheet.rows[n] for n in kept], lines=[sheet.lines[n] for n in kept])


def _choose_title(titles: list[str], wanted: str | None, reading: Reading) -> int:
    """Return the place of the title that is wanted, or of the only one; else ask, and guess."""
    matches = [n for n, title in enumerate(titles) if wanted is None or _names(wanted, title)]
    matches = [titles.index(wanted)] if wanted in titles else matches
    if len(matches) == 1:
        return matches[0]
    start = _letters(wanted or "")[:3]
    place = next((n for n, title in enumerate(titles) if start in _letters(title)), 0)
    listed = ", ".join(f'"{title}"' for title in titles)
    fault = "Say which to read" if wanted is None else f'"{wanted}" does not pick one'
    reading.ask(f"Its blocks are {listed}. {fault} (block).", block=titles[place])
    return place


def _joined(sheets: list[Sheet]) -> list[Sheet]:
    """Join the runs that only a remark or a repeated header parts."""
    blocks = [sheets[0]]
    for sheet in sheets[1:]:
        last = blocks[-1]
        if last.width == sheet.width and _runs_on(last, sheet) and _same_header(last, sheet):
            blocks[-1] = replace(last, rows=last.rows + sheet.rows, lines=last.lines + sheet.lines)
            blocks[-1].check_rows()
        else:
            blocks.append(sheet)
    return blocks


def _runs_on(first: Sheet, second: Sheet) -> bool:
    """Tell whether some column keeps its direction through both, as the energy would."""
    for column in filter(first.is_numeric, range(first.width)):
        steps = np.diff(np.append(first.numbers(column), second.numbers(column)))
        if np.all(steps > 0) or np.all(steps < 0):
            return True
    return False


def _same_header(first: Sheet, later: Sheet) -> bool:
    """Tell whether a later table repeats the first one's header, or has none."""
    sound = [header for header in find_headers(later) if not header.faults()]
    return not sound or sound[0].labels in [header.labels for header in find_headers(first)]


def _titles(blocks: list[Sheet]) -> list[str]:
    """Name each block by the nearest line above it that no other has, or else by its number."""
    uses = Counter(line.strip() for block in blocks for line in set(block.preamble))
    titles = []
    for block in blocks:
        unique = [line for line in block.preamble if uses[line.strip()] == 1]
        models = [line for line in unique if "model" in line.lower()]
        titles.append(_title((models or unique)[-1]) if unique else "")
    if len(set(map(_letters, titles)) - {""}) < len(titles):
        return [str(number + 1) for number in range(len(blocks))]
    return titles


def _title(line: str) -> str:
    return " ".join(uncomment(line).split(":")[-1].strip(' \t,;"#').split())[:60].strip()


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _names(wanted: str, title: str) -> bool:
    """Tell whether `wanted` is whole words of the title, so that EPOS-LHC is not EPOS-LHC-R."""
    words = [_letters(word) for word in title.split()]
    runs = {"".join(words[i : j + 1]) for j in range(len(words)) for i in range(j + 1)}
    return _letters(wanted) in runs - {""}


def _from_crdb(sheet: Sheet, wanted: str | None, reading: Reading) -> Sheet | None:
    """Return one experiment's rows under ordinary labels, or None if CRDB did not export them."""
    for labels in label_rows(sheet):
        places = {
            ours: place
            for place, label in enumerate(labels)
            for ours, theirs in WORDS["crdb_labels"].items()
            if re.match(rf"(?i)(?:data-)?(?:{theirs})", label.strip())
        }
        if {*[*WORDS["crdb_labels"]][:4], "y"} <= places.keys():
            break
    else:
        return None
    of_names = [places.pop(key) for key in ("quantity", "experiment", "axis")]
    if varying := [cells for cells in map(sheet.cells, of_names) if len(set(cells)) > 1]:
        sheet = _choose_rows(sheet, [*map(" ".join, zip(*varying, strict=True))], wanted, reading)
    quantity, _, axis = (sheet.cells(place)[0] for place in of_names)
    if axis.upper() not in ("ETOT", "EK"):
        raise InputError(f"its energy axis is {axis[:20]}. Export it against ETOT.")
    columns = {label: sheet.cells(place) for label, place in places.items()}
    if columns.get("E low") == columns.get("E high"):  # as CRDB writes points without edges
        columns = {k: v for k, v in columns.items() if k not in ("E low", "E high")}
    if set(columns.get("is_upper_limit", ())) == {"0"}:
        del columns["is_upper_limit"]
    rows = [*map(list, zip(*columns.values(), strict=True))]
    return Sheet(["CRDB", f"Y quantity: {quantity}"], " ", rows, sheet.lines, [*columns])


def _upright(sheet: Sheet, kind: Kind | None, notes: list[str]) -> Sheet:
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


def _words(label: str) -> list[str]:
    return meanings(split_unit(label)[0])[0]


def _place(sheet: Sheet, name: str) -> int | None:
    fits = (re.fullmatch(rf"(?i)\W*(?:{name})\W*", label) for label in sheet.labels)
    return next((n for n, found in enumerate(fits) if found), None)


def _by_column(sheet: Sheet, wanted: str | None, reading: Reading) -> Sheet:
    """Keep the rows of one model, where a column names them."""
    place = _place(sheet, WORDS["model_column"])
    titles = [] if place is None or sheet.is_numeric(place) else sheet.cells(place)
    if len(set(titles)) < 2 and not any(map(_MODEL.search, titles)):
        return sheet
    sheet = _choose_rows(sheet, titles, wanted, reading)
    return _columns(sheet, {n: label for n, label in enumerate(sheet.labels) if n != place})


def _columns(sheet: Sheet, labels: dict[int, str]) -> Sheet:
    """Return the columns at these places, under these labels."""
    rows = [[cell or "nan" for cell in row] for row in zip(*map(sheet.cells, labels), strict=True)]
    return replace(sheet, labels=[*labels.values()], rows=rows)


def _by_label(sheet: Sheet, wanted: str | None, reading: Reading, kind: Kind | None) -> Sheet:
    """Keep the columns of one model, where the labels name them."""
    models = [found[0] if (found := _MODEL.search(label)) else "" for label in sheet.labels]
    titles = list(dict.fromkeys(filter(None, models)))
    if sum(map(bool, models)) < 2:
        return sheet
    shared = recognise([label for label in sheet.labels if not _MODEL.search(label)] or [""])
    is_needless = kind is not None and shared.kind is kind and not shared.faults()
    title = "" if is_needless else titles[_choose_title(titles, wanted, reading)]
    kept = [n for n, model in enumerate(models) if model in ("", title)]
    return _columns(sheet, {n: _MODEL.sub("", sheet.labels[n]).strip("_ ") for n in kept})


def _widened(sheet: Sheet, notes: list[str]) -> Sheet:
    """Give each element columns of its own, where it has rows."""
    place = _place(sheet, WORDS["group_column"])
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
            columns.append([rows[group][n] if group in rows else "nan" for rows in bins.values()])
    wide = [*map(list, zip(*columns, strict=True))]
    return replace(sheet, labels=labels, rows=wide, lines=[*lines.values()])
