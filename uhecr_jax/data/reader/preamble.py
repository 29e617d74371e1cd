"""What the text above a table says: the labels of its columns, their units, what to cite."""

import re
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

from uhecr_jax.data.measurements import Kind
from uhecr_jax.data.reader.cells import DELIMITERS, Sheet, is_missing, is_number, split, to_number
from uhecr_jax.data.reader.labels import Header, recognise
from uhecr_jax.data.reader.units import Unit, brackets, parse_unit, with_unit
from uhecr_jax.data.reader.words import WORDS
from uhecr_jax.data.saved import ecsv_header

_LONGEST_LABEL = 200
_CLOSING_REMARK = re.compile(r"\s+(?:\([^()]*\)|#.*)\s*$")
# Words that go on with the label before them: none; as in "lower error"; as in "J lower error".
_NOUNS = "error|err|uncertainty|bound|limit|edge"
_ATTACHED = ("(?!)", _NOUNS, f"{_NOUNS}|lower|upper|low|high|up|down|min|max|stat|sys|syst")
_VALUE = r"(\d(?:[\d.,]*\d)?(?:[eE][-+]?\d+)?)"
_EXPOSURE = re.compile(rf"exposure[\s:=,;]*(?:of |is )?{_VALUE}(.*)", re.IGNORECASE)
_LONE_NUMBER = re.compile(rf'[\s"]*{_VALUE}([\s",;]*)')


def label_rows(sheet: Sheet) -> list[list[str]]:
    """Return each reading of the text that gives as many labels as there are columns."""
    rows = [sheet.labels] if sheet.labels else [*label_candidates(sheet)]
    errors = [n for n in range(sheet.width) if any(c.startswith("±") for c in sheet.cells(n))]
    for labels in [row for row in rows if len(row) + len(errors) == sheet.width and errors]:
        names = (label.partition("±")[0] for label in labels)  # one stands over "0.25 ± 0.04"
        rows.append(["error" if n in errors else next(names) for n in range(sheet.width)])
    return [
        [label[:_LONGEST_LABEL] for label in labels]
        for labels in dict.fromkeys(map(tuple, rows))
        if len(labels) == sheet.width
        and all(parse_unit(label) is None for label in labels if label.startswith(("[", "(")))
    ]


def find_headers(sheet: Sheet, kind: Kind | None = None) -> list[Header]:
    """Return the readings of the text as labels, best first, each with the units of them all."""
    remarks = [place for place in range(sheet.width) if not sheet.is_numeric(place)]
    headers = [recognise(labels, remarks, kind) for labels in label_rows(sheet)]
    headers = list(filter(_is_header, headers))
    headers.sort(key=lambda header: (bool(header.faults()), -len(set(header.roles))))
    return [reduce(Header.with_units_of, headers, header) for header in headers[:10]]


def units_in_prose(sheet: Sheet, parse: Callable[[str], Any] = parse_unit) -> list[Unit]:
    """Return the units given by remarks such as "E in GeV" or "flux: [1/(GeV m2 s sr)]"."""
    texts = []
    for line in sheet.remarks:
        line = line[:_LONGEST_LABEL]
        texts += [line[start + 1 : end - 1] for start, end in brackets(line)]
        texts += re.findall(r"(?i)\bE ?/ ?(\w*eV)\b", line)
        for clause in re.split(r"[,;\t]| and |\. (?=[A-Z][a-z]{2})", line):
            texts.append(re.split(r"(?i)\bin(?: units of)?\b|[:=]", clause)[-1].strip(' ."#'))
    units = [unit for unit in map(parse, dict.fromkeys(texts)) if unit is not None]
    return [unit for n, unit in enumerate(units) if unit not in units[:n]]


def stated_exposure(sheet: Sheet) -> tuple[float | None, Unit | None]:
    """Return the value and unit in "exposure = 60400 km2 sr yr", or a number alone on a line."""
    for line in sheet.remarks:
        remark = _EXPOSURE.search(line) or _LONE_NUMBER.fullmatch(line)
        # 60,400 and 60.400 can each be two numbers, so they are asked for.
        if remark and is_number(remark[1]) and not re.fullmatch(r"\d+[.,]\d{3}", remark[1]):
            return to_number(remark[1]), parse_unit(remark[2].strip(' \t.,;"'))
    return None, None


def citation(sheet: Sheet) -> str:
    """Return what the text asks to be cited, if it says so on one line."""
    found = filter(None, (re.match(WORDS["citation"], line) for line in sheet.preamble))
    return next((match[1].strip(" \t\"',;{}#") for match in found), "")


def _is_header(header: Header) -> bool:
    """Tell labels from a sentence that happens to have as many words as there are columns."""
    unknown = [column.label.lower() for column in header.columns if column.role is None]
    is_sentence = 2 * len(unknown) > len(header.columns) or {"of", "in", "the"} & set(unknown)
    return not header.faults() or (bool(header.roles) and not is_sentence)


def label_candidates(sheet: Sheet) -> Iterator[list[str]]:
    """Yield each way to read the text above the rows as labels, however many."""
    columns: Any = ecsv_header(sheet.preamble).get("datatype")
    if isinstance(columns, list) and all(isinstance(column, dict) for column in columns):
        yield [with_unit(str(column.get("name")), column.get("unit")) for column in columns]
    lines = sheet.remarks
    for line, below in reversed(list(zip(lines, [*lines[1:], ""], strict=False))):
        line = re.sub(WORDS["introduction"], "", line)
        rows = (row for row in splits(below, sheet) if len(row) == sheet.width)
        units = next(filter(_are_units, rows), None)
        for labels in splits(line, sheet):
            if units and len(labels) == len(units):
                yield [f"{label} [{unit}]" for label, unit in zip(labels, units, strict=True)]
            yield labels
            yield [half for label in labels for half in _halves(label)]
        if remark := _CLOSING_REMARK.search(line):
            yield from splits(line[: remark.start()], sheet)
    yield from _numbered_labels(lines)
    listed = [line.strip(' \t,;"') for line in lines[-sheet.width :]]  # a label on each line
    if any(re.search(r"(?i)energy|\bE\b|lg.?e", label) for label in listed):
        yield listed


def splits(line: str, sheet: Sheet) -> Iterator[list[str]]:
    """Yield each way to cut a line into labels: a header is often not spaced like its rows."""
    cells = split(line, sheet.delimiter)
    # A cell that was parted at its "±" moves the later ones from under their labels.
    if sheet.delimiter != " " and (
        len(cells) > sheet.filled[-1] or "±" not in "".join(sheet.rows[0])
    ):
        yield [cells[place] if place < len(cells) else "" for place in sheet.filled]
    for delimiter in DELIMITERS:
        yield [cell for cell in split(line, delimiter) if cell]
    yield re.split(r"\s{2,}", line.strip())
    yield re.split(r"\s+-\s+", line.strip())
    for start, end in brackets(line):
        line = line[:start] + line[start:end].replace(" ", "\0") + line[end:]
    words = [word.replace("\0", " ") for word in re.split(r"[\s,;]+", line.strip(" \t,;"))]
    yield words
    for attached in _ATTACHED:
        words = re.split(rf"(?i)\s+(?![\s(\[]|(?:{attached})(?:\s|$))", line.strip())
        yield [word.replace("\0", " ") for word in words]


def _are_units(cells: list[str]) -> bool:
    has_unit = any(parse_unit(cell) is not None for cell in cells if not is_missing(cell))
    return has_unit and not recognise(cells).roles


def _halves(label: str) -> list[str]:
    """One label in the plural can stand for two columns, the lower error first."""
    if pair := re.search(WORDS["two_sides"], label):
        return [f"{label[: pair.start()]} {side} {label[pair.end() :]}" for side in pair.groups()]
    return [f"{label} low", f"{label} high"] if label.lower().endswith("errors") else [label]


def _numbered_labels(lines: list[str]) -> Iterator[list[str]]:
    """Yield the labels of a list such as "(3) mean: <Xmax> [g/cm^2]", by name and by account."""
    entries = filter(None, (re.match(WORDS["numbered_label"], line) for line in lines))
    by_number = {int(entry[1]): entry[2].strip(' \t,;"') for entry in entries}
    texts = [by_number[number] for number in sorted(by_number)]
    yield [re.sub(r":[^\[]*", " ", text) for text in texts]
    yield [text.split(":")[-1] for text in texts]
