"""The role of each column in a list of events or sources, from its label."""

import re
from collections.abc import Iterator, Sequence

from astropy import units as u

from uhecr_jax.data.hint import Hint
from uhecr_jax.data.reader._list_layout import empty_column
from uhecr_jax.data.reader.columns import SKIP, Column
from uhecr_jax.data.reader.layout import Sheet
from uhecr_jax.data.reader.preamble import _label_rows, _searched, _splits, label_rows
from uhecr_jax.data.reader.questions import Questions
from uhecr_jax.data.reader.units import form_of, multiply_out, parse_unit, split_unit

FRAMES = (("ra", "dec"), ("glon", "glat"))
_EPOCH = r"(?:j2000|2000|icrs)?"
_OF_BOTH = {
    "ra": rf"(?:ra|rightascension|alpha|α){_EPOCH}",
    "dec": rf"(?:de|dec|decl|declination|delta|δ){_EPOCH}",
    "glon": r"glong?|gl|gall|lii|gal(?:actic)?lon(?:g|gitude)?",
    "glat": r"glat|gb|galb|bii|gal(?:actic)?lat(?:itude)?",
}
SPELLINGS = {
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
# Of each, a list needs just one; the first is taken if it has both.
_NEEDED: dict[str, list[tuple[str, ...]]] = {
    "events": [("energy",)],
    "catalogue": [("distance", "modulus")],
}
_SYMBOLS = {symbol.lower(): u.Unit(symbol) for symbol in ("deg", "rad", "pc", "kpc", "Mpc", "Gpc")}
_SYMBOLS |= dict.fromkeys(("degree", "degrees"), u.deg) | {"radians": u.rad}
_SYMBOLS |= dict.fromkeys(("h", "hr", "hour", "hours", "hourangle"), u.hourangle)
_GLUED_UNIT = re.compile(r"(?i)(ra|dec?|glon|glat)(deg|rad|h)")
_DIMENSIONS = {"energy": u.eV, "distance": u.Mpc} | dict.fromkeys(_OF_BOTH, u.deg)
_LG = r"(?:lg|log10|log)"
_RELATIVE = ("flux", "luminosity")  # only their ratios count, so any band and unit will do


def _unit(text: str) -> u.UnitBase | None:
    if not re.search("(?i)[a-z]", text):
        return u.deg if text.strip() == "°" else None
    return parse_unit(text) or multiply_out(text, _SYMBOLS)


def _letters(name: str) -> str:
    return re.sub(rf"^{_LG}", "", re.sub(r"[\s_()$\\{}]|(?<!m)-|\.(?!\d)", "", name.lower()))


def _role(name: str, kind: str) -> str | None:
    for role, spelling in SPELLINGS[kind].items():
        bare = re.sub(r"(?i)\[(?!mag).*|\(\s*\d.*|\(\s*[mu]?jy.*", "", name)
        text = (
            bare if role in _RELATIVE else name.replace("[mag]", "") if role == "modulus" else name
        )
        if re.fullmatch(spelling, _letters(text)):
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
    unit = getattr(unit, "physical_unit", unit)
    if unit is not None and not unit.is_equivalent(_DIMENSIONS.get(role or "", unit)):
        return Column(label, None)
    return Column(label, role, unit, form=form if form in ("lg", "log") else "")


def recognise(labels: Sequence[str], kind: str) -> list[Column]:
    """Return what a row of labels says. A bare "l" is a longitude beside a "b"."""
    has_b = "b" in [split_unit(label, _unit)[0].strip() for label in labels]
    return [_column(label, kind, has_b) for label in labels]


def faults(columns: Sequence[Column], kind: str) -> list[str]:
    """Say what keeps these columns from making a list."""
    roles = [column.role for column in columns if column.role not in (None, SKIP, "name")]
    found = [f"two columns for {role}" for role in dict.fromkeys(roles) if roles.count(role) > 1]
    if not any({*frame} <= {*roles} for frame in FRAMES):
        found.append("no columns for ra and dec, or for glon and glat")
    found += [f"no column for {own[0]}" for own in _NEEDED[kind] if not {*own} & {*roles}]
    return found + ["both a flux and a luminosity"] * ({*_RELATIVE} <= {*roles})


def identify(
    sheet: Sheet, lines: list[str], hint: Hint, questions: Questions, notes: list[str]
) -> list[Column]:
    """Return the columns: by the hint, else by the file's labels, else asked."""
    kind = str(hint.kind)
    readings = [recognise(labels, kind) for labels in _readings(sheet, lines, kind, notes)]
    readings.sort(key=lambda own: (len(faults(own, kind)), [c.role for c in own].count(None)))
    own = readings[0] if readings else None
    if hint.columns is not None:
        named = recognise(hint.columns, kind)
        if len(named) != sheet.width:
            fault = f"It has {sheet.width} columns, and {len(named)} names were given"
        elif unknown := [column.label for column in named if column.role is None]:
            fault = f'The column name "{unknown[0]}" is not understood'
        elif faults(named, kind):
            fault = f"The names given have {' and '.join(faults(named, kind))}"
        else:
            return [*map(_with_unit_of, named, own or named)]
    elif own is None:
        fault = f"No header names its {sheet.width} columns"
    elif faults(own, kind):
        labels = ", ".join(column.label for column in own)[:200]
        fault = f"Its labels ({labels}) have {' and '.join(faults(own, kind))}"
    else:
        return own
    names = ", ".join([*SPELLINGS[kind], *["lg_e"] * (kind == "events"), SKIP])
    questions.give_up(f"{fault}.\n  Give columns, a name for each, from: {names}.")
    return []


def _with_unit_of(named: Column, labelled: Column) -> Column:
    """A name says which column is meant, and the file's own label may still say in which unit."""
    unit = named.unit or split_unit(labelled.label, _unit)[1] or labelled.unit
    unit = getattr(unit, "physical_unit", unit)
    fits = unit is not None and unit.is_equivalent(_DIMENSIONS.get(named.role or "", unit))
    form = named.form or form_of(labelled.label) * (form_of(labelled.label) in ("lg", "log"))
    return Column(named.label, named.role, unit if fits else None, form=form)


def _readings(sheet: Sheet, lines: list[str], kind: str, notes: list[str]) -> Iterator[list[str]]:
    """Yield each way to read the text above the rows as their labels."""
    yield from (fitting := label_rows(sheet))
    if sheet.labels:
        return
    above = [line for line in _searched(sheet) if line.strip()]
    for labels in _splits(above[-2], sheet) if len(above) > 1 else ():  # with a row of units
        for units in _splits(above[-1], sheet):
            if len(labels) == len(units) == sheet.width and any(map(_unit, units)):
                yield [
                    f"{label} [{unit.strip('[]()')}]"
                    for label, unit in zip(labels, units, strict=True)
                ]
    if all(faults(recognise(labels, kind), kind) for labels in fitting):
        longer = [labels for labels in _label_rows(sheet) if len(labels) == sheet.width + 1]
        if longer and (place := empty_column(sheet, lines)) is not None:
            notes.append(f'the column "{longer[0][place]}" is empty.')
            yield longer[0][:place] + longer[0][place + 1 :]
