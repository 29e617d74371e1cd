"""Files that hold several tables, such as one for each hadronic model."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.reader.layout import Sheet, uncomment
from uhecr_jax.data.reader.preamble import find_headers, label_rows
from uhecr_jax.data.reader.questions import Questions

MAX_BLOCKS = 50


def choose_block(sheets: list[Sheet], wanted: str | None, questions: Questions) -> Sheet:
    """Return the table that is wanted, or the only one; else ask, and return the first."""
    if len(sheets) > MAX_BLOCKS:
        raise InputError(
            f"text interrupts the rows more than {MAX_BLOCKS} times, which is the limit. "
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
    block = blocks[choose_title(titles, wanted, questions)]
    if block is blocks[0] or not _same_header(blocks[0], block):
        return block
    return replace(block, preamble=blocks[0].preamble + block.preamble)


def choose_rows(sheet: Sheet, titles: list[str], wanted: str | None, questions: Questions) -> Sheet:
    """Return the rows that have the wanted title, given each row's."""
    distinct = list(dict.fromkeys(titles))
    title = distinct[choose_title(distinct, wanted, questions)]
    kept = [n for n, own in enumerate(titles) if own == title]
    return replace(sheet, rows=[sheet.rows[n] for n in kept], lines=[sheet.lines[n] for n in kept])


def choose_title(titles: list[str], wanted: str | None, questions: Questions) -> int:
    """Return the place of the title that is wanted, or of the only one; else ask, and guess."""
    matches = [n for n, title in enumerate(titles) if wanted is None or _names(wanted, title)]
    matches = [titles.index(wanted)] if wanted in titles else matches
    if len(matches) == 1:
        return matches[0]
    start = _letters(wanted or "")[:3]
    place = next((n for n, title in enumerate(titles) if start in _letters(title)), 0)
    listed = ", ".join(f'"{title}"' for title in titles)
    fault = "Say which to read" if wanted is None else f'"{wanted}" does not pick one'
    questions.ask(f"Its blocks are {listed}. {fault} (block).", block=titles[place])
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
    own = [header for header in find_headers(later) if not header.faults()]
    labels = [[column.label for column in header.columns] for header in find_headers(first)]
    return not own or [column.label for column in own[0].columns] in labels


def _titles(blocks: list[Sheet]) -> list[str]:
    """Name each block by the nearest line above it that no other has, or else by its number."""
    uses = Counter(line.strip() for block in blocks for line in set(block.preamble))
    titles = []
    for block in blocks:
        own = [line for line in block.preamble if uses[line.strip()] == 1]
        models = [line for line in own if "model" in line.lower()]
        titles.append(_title((models or own)[-1]) if own else "")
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


_LABELS = {  # ours, and how CRDB's begin
    "quantity": r"quantity name|qty",
    "experiment": r"sub-?exp[ -]name",
    "axis": r"eaxis",
    "E [GeV]": r"<e>|e_mean",
    "E low": r"e_?bin_l",
    "E high": r"e_?bin_[hu]",
    "y": r"quantity value|val$",
    "y stat error low": r"(val_)?err_?stat(-|_l)",
    "y stat error high": r"(val_)?err_?stat(\+|_u)",
    "y sys low": r"(val_)?err_?syst(-|_l)",
    "y sys high": r"(val_)?err_?syst(\+|_u)",
    "is_upper_limit": r"is ?upper ?lim",
}


def relabelled(sheet: Sheet, wanted: str | None, questions: Questions) -> Sheet | None:
    """Return one experiment's rows under ordinary labels, or None if this is no such export."""
    readings = (
        {ours: n for n, label in enumerate(labels) for ours, theirs in _LABELS.items()
         if re.match(rf"(?i)(?:data-)?(?:{theirs})", label.strip())}
        for labels in label_rows(sheet)
    )  # fmt: skip
    places = next(
        (reading for reading in readings if {*[*_LABELS][:4], "y"} <= reading.keys()), None
    )
    if places is None:
        return None
    of_names = [places.pop(key) for key in ("quantity", "experiment", "axis")]
    if varying := [cells for cells in map(sheet.cells, of_names) if len(set(cells)) > 1]:
        sheet = choose_rows(sheet, [*map(" ".join, zip(*varying, strict=True))], wanted, questions)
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
