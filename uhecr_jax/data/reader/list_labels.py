"""What the labels of a list of events or sources say, and the text round them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from astropy import units as u

from uhecr_jax.data.reader.cells import Sheet, is_missing
from uhecr_jax.data.reader.labels import SKIP, Column
from uhecr_jax.data.reader.preamble import label_rows, splits
from uhecr_jax.data.reader.units import (
    LITTLE_H,
    form_of,
    multiply_out,
    parse_unit,
    physical,
    split_unit,
    with_unit,
)
from uhecr_jax.data.reader.words import WORDS

# Frames, distances and weights are each in the order of preference.
FRAMES = WORDS["frames"]  # the roles of their two angles
DISTANCES = ("distance",), ("modulus",), ("redshift",), ("velocity",)
WEIGHTS = ("flux", "luminosity"), ("magnitude", "absolute_magnitude")
PARTS, UNCLEAR = ("arcmin", "arcsec"), "unclear"  # among the forms of a column
UNITS = {  # that suit each role, the usual one first
    "energy": (u.eV,),
    "distance": (u.Mpc, u.Mpc / LITTLE_H),
    "velocity": (u.km / u.s,),
    "redshift": (u.one,),
} | dict.fromkeys(("modulus", *WEIGHTS[1]), (u.mag,))
_ANGLES, _MARKS = WORDS["angles"], WORDS["angle_marks"]
_MARK = "|".join(f"(?P<{name}>{spelling})" for name, spelling in _MARKS.items())


def unit_in(text: str) -> u.UnitBase | None:
    """Return the unit of an angle, an energy, a distance, a velocity or a magnitude."""
    mark = re.fullmatch(_MARK, re.sub(r"[\s()\[\]]", "", text.lower()).replace("°", "deg"))
    if mark:
        return u.Unit(mark.lastgroup) if mark.lastgroup in ("deg", "rad", "hourangle") else None
    unit = physical(parse_unit(text)) or multiply_out(text, "lists")
    known = u.eV, u.Mpc, u.Mpc / LITTLE_H, u.km / u.s, u.mag
    return unit if unit is not None and unit.is_equivalent(known) else None


def _angle(label: str) -> Column | None:
    """Return a column such as "RAJ2000", "DEm [arcmin]" or "ra (h:m:s)". Its last unit counts."""
    text = label.lower()
    for word, sign in WORDS["angle_signs"].items():
        text = re.sub(sign, word, text)
    letters, marks = re.sub(r"[^\w\[]|_", "", text)[:40], "|".join([*_MARKS.values(), r"\["])
    for role, spelling in _ANGLES.items():
        if found := re.fullmatch(f"(?:{spelling})((?:{marks})*+)", letters):
            said = [str(mark.lastgroup) for mark in re.finditer(_MARK, found[1])]
            role += "_b1950" * ("b1950" in said and role in FRAMES["icrs"])
            form = next((mark for mark in said[::-1] if mark not in ("j2000", "b1950")), "")
            unit = {"hms": "hourangle", "dms": "deg", "sign": ""}.get(form, form)
            return Column(label, role, u.Unit(unit) if unit else None, form=form)
    return None


@lru_cache(maxsize=1000)
def column_of(label: str, kind: str) -> Column:
    """Return what one label says. One that is understood only in part is `UNCLEAR`."""
    if angle := _angle(label):
        return angle
    form, text = form_of(label, "lists"), re.sub(r"dex\((.*)\)|(?:±|\+/?-)[^(\[]*", r"\1", label)
    name, unit = split_unit(text, unit_in)
    name = re.sub(WORDS["form_words"], "", name).strip(" _")
    first_part = re.split(r"[(\[]|/(?! ?[Nn]\b)| in ", name.lstrip("("))[0]  # S/N is no flux
    for text in (name, first_part):  # if only the first part fits, the rest may be a unit
        letters = re.sub(r"[\s_()\[\]$\\{}]|(?<!m)-|\.(?!\d)", "", text.lower())
        for role, spelling in WORDS[kind].items():
            if not re.fullmatch(spelling, letters):
                continue
            if role == "magnitude" and not (form == "mag" or re.match("[mM]_", name)):
                continue  # a band alone may be a flux too
            if role == "magnitude" and re.match(r"M(?!(?i:ag))|.*(?i:abs)", name):
                role = "absolute_magnitude"
            if role == "redshift" and unit is not None and unit.is_equivalent(UNITS["velocity"]):
                role = "velocity"
            fits = unit is None or unit.is_equivalent(UNITS.get(role, unit))
            if role in UNITS and not (fits and text == name) and "magnitude" not in role:
                form = UNCLEAR
            if role == "velocity" and letters == "v" and unit is None:
                continue  # V may be a band
            if role == "modulus" and form == "mag":
                form = ""  # that is its plain unit
            return Column(label, role, unit, form="mag" if "magnitude" in role else form)
    return Column(label, SKIP if label.strip().lower() == SKIP else None)


def recognise(labels: Sequence[str], kind: str) -> list[Column]:
    """Return what a row of labels says, with what each owes to its neighbours."""
    columns = [column_of(label, kind) for label in labels]
    for place in range(1, len(columns)):  # bare minutes and seconds follow their angle
        before, mark = columns[place - 1], re.fullmatch(_MARK, labels[place].strip("()[] ").lower())
        part = PARTS[before.form == PARTS[0]]
        is_bare = not labels[place] or (mark and mark.lastgroup == part)
        is_angle = any(before.role in roles for roles in FRAMES.values())
        if is_bare and is_angle and before.form != PARTS[1]:
            columns[place] = Column(labels[place], before.role, u.Unit(part), form=part)
    # "l" and "b" are Galactic only as a pair. Alone, "L" is a luminosity.
    names = [split_unit(label, lambda t: _angle(f"ra {t}") and u.deg)[0] for label in labels]
    names = [name.strip() for name in names]
    pair = [next((names.index(n) for n in both if n in names), -1) for both in ("lL", "bB")]
    if min(pair) >= 0:
        for place, role in zip(pair, FRAMES["galactic"], strict=True):
            angle = column_of(role + labels[place].strip()[1:], kind)
            columns[place] = replace(angle, label=labels[place])
    return columns


def renamed(name: str, label: str, kind: str) -> str:
    """Return a user's name for a column, with any unit and form that the file's label adds."""
    named, labelled = column_of(name, kind), column_of(label, kind)
    if named.role in (None, SKIP):
        return name
    if labelled.role == f"{named.role}_b1950" and not (named.form or "2000" in name):
        return label
    unit, bracketed = split_unit(label, unit_in)[1], r"\[(.*)\]"
    if named.role in ("energy", "distance", "velocity"):
        unit = None if unit in (u.deg, u.hourangle) else unit  # the D of "log D" is no degree
        if labelled.role is None or labelled.form == UNCLEAR:
            bracketed = r"(?<!log)(?<!lg)(?<!ln)(?<!log10)[(\[](.*)[)\]]"  # as in "D (10 Mpc)"
    unit = unit or "".join(re.findall(bracketed, label))
    unit = labelled.unit if named.role == labelled.role and labelled.unit else unit
    form = "" if named.form else form_of(label, "lists")
    unit = "mag" if form == "mag" else unit
    name = f"{form} {name}" if form in ("lg", "ln") else name
    return with_unit(name, unit) if named.unit is None else name


def used(columns: Sequence[Column], *choices: Sequence[str]) -> list[int]:
    """Return the places of the first of some choices of roles that the columns have."""
    whole = {n: column for n, column in enumerate(columns) if column.form not in (*PARTS, "sign")}
    for roles in choices:
        if places := [n for n, column in whole.items() if column.role in roles]:
            return [place for place in places if columns[place].form != UNCLEAR] or places
    return []


def frame_of(columns: Sequence[Column]) -> str | None:
    """Return the first of `FRAMES` of which they have both angles."""
    return next((f for f, roles in FRAMES.items() if all(used(columns, [r]) for r in roles)), None)


def faults(columns: Sequence[Column], kind: str) -> list[str]:
    """Say what keeps these columns from making a list."""
    needed = used(columns, *DISTANCES, ["energy"])
    found = ["no columns for ra and dec, or for glon and glat"] * (frame_of(columns) is None)
    found += [f"no column for {'energy' if kind == 'events' else 'distance'}"] * (not needed)
    for places in (needed, used(columns, *WEIGHTS)):
        roles = [columns[place].role for place in places]
        if {*roles} == {*WEIGHTS[0]}:
            found.append("both a flux and a luminosity")
        elif len(roles) > 1:
            found.append(f"two columns for {roles[0]}")
    return found


def label_choices(sheet: Sheet) -> Iterator[list[str]]:
    """Yield each way to read the text as labels, with any row of units, and without prefixes."""
    units = next((cells for cells in unit_rows(sheet) if len(cells) == sheet.width), None)
    for labels in label_rows(sheet):
        if units:
            pairs = zip(labels, (unit.strip("()[] ") for unit in units), strict=True)
            labels = [label if is_missing(unit) else f"{label} [{unit}]" for label, unit in pairs]
        yield labels
        starts = (re.match(r"(?i)([a-z]\w*?[_.])(?:ra|glon)", label) for label in labels)
        for prefix in dict.fromkeys(start[1] for start in starts if start):  # as in sd_ra
            if not re.search(WORDS["not_prefixes"], prefix):
                yield [label.removeprefix(prefix) for label in labels]


def prose(sheet: Sheet) -> list[str]:
    """Return the remarks that are no rows of labels."""

    def is_header(line: str) -> bool:
        rows = (row for row in splits(line, sheet) if len(row) >= sheet.width and "in" not in row)
        return any(frame_of(recognise(row, "events")) for row in rows)

    return [line[:300] for line in sheet.remarks if re.search(r"\w", line) and not is_header(line)]


def unit_rows(sheet: Sheet) -> Iterator[list[str]]:
    """Yield each way to cut a line that is mostly units."""
    for line in [] if sheet.labels else prose(sheet):
        for cells in splits(re.sub(r"(?i)^\s*units?\s*:", "", line), sheet):
            said = [cell for cell in cells if not is_missing(cell.strip("()[] "))]
            known = [c for c in said if unit_in(c) or re.fullmatch(WORDS["other_units"], c)]
            if known and 2 * len(known) >= len(said) and not {"in", "are"} & {*said}:
                yield cells


def mentions(sheet: Sheet, column: Column) -> Iterator[tuple[str, bool]]:
    """Yield each text that may be a column's unit, and whether it is said of that column."""
    rows = [*unit_rows(sheet)]
    if all(len(cells) != sheet.width for cells in rows):  # else the labels have them
        yield from ((cell, True) for cells in rows for cell in cells)
    subjects = [WORDS["subjects"].get(column.role, "(?!)"), re.escape(column.label.strip())]
    subject = rf"(?i)(?<![a-z_])(?:{'|'.join(subjects)})(?![a-z_])"
    for clause in (part for line in prose(sheet) for part in re.split(WORDS["clauses"], line)):
        for start in re.finditer(r"(?i)\bin(?: units of)?\b|[:=(\[]|/(?=\s*\w*(?:eV|pc))", clause):
            # "Distances from Cepheids are in Mpc" may have words between; "D: Mpc" may not.
            reach = r".*" if start[0].lower().startswith("in") else r"\W*$"
            is_meant = bool(re.search(subject + reach, clause[: start.start()]))
            words = re.split(r"[)\]]\W*(?:\s|$)", clause[start.end() :])[0].split()[:5]
            texts = [" ".join(words[:count]).strip(' ."') for count in range(len(words), 0, -1)]
            yield next((t for t in texts if unit_in(t)), " ".join(words)), is_meant
