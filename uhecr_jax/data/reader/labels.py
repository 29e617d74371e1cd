"""The role that each column plays, from its label."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass

from astropy import units as u

from uhecr_jax.data.measurements import (
    GROUPS,
    Kind,
    LnAMoments,
    MassFractions,
    Quantity,
    Spectrum,
    TableSchema,
    XmaxMoments,
    stem_of,
)
from uhecr_jax.data.reader.units import DEPTH, Unit, form_of, is_flux, split_unit
from uhecr_jax.data.reader.words import WORDS

# The kinds that a file can tell by itself. Where its labels show several, the first is read. Any
# other kind is read only if it is asked for, and nothing is guessed from its values.
RECOGNISED: tuple[Kind, ...] = (Spectrum, XmaxMoments, LnAMoments, MassFractions)
SKIP = "skip"
LEVEL = re.compile(r"(?i)\b(\d\d(?:\.\d+)?) ?% ?(?:c\.?l\b\.?|confidence(?: level)?)?")
_UNSAID = TableSchema("", "", (Quantity("mean", {"mean", "value"}, systematic=True),))
_SIGNS = {"flux", "xmax", "lna", "fraction"}  # the meanings that tell those kinds
_TALLIES = {"counts", "exposure", "unfolding"}
_DOUBTS = {"err", "stat", "sys", "sigma"}
_OF_ERRORS = {"err", "stat", "sys", "low", "high"}
_SPREADS = {"spread", "variance", "width", "halfwidth"}

_GROUP = {word: group for group, words in WORDS["groups"].items() for word in words.split()}
_GROUP_IN_LABEL = re.compile(
    r"(?<![a-z])(?P<before>d|f[_(]?|frac|fraction|err|j|flux)??"
    rf"(?P<group>{'|'.join(sorted(filter(str.isalpha, _GROUP), key=len, reverse=True))})"
    r"(?=$|[^a-z/]|err|stat|sys|low|up|frac|flux)"
)


def powers_in(text: str) -> set[float]:
    """Return each k for which a text mentions E^k J."""
    return {
        float(found[1] or found[2] or 1)
        for found in re.finditer(WORDS["weighted_flux"], text.lower())
    }


def group_named(cell: str) -> str | None:
    """Return the mass group that a cell names, by symbol, word or number."""
    return _GROUP.get(cell.strip().lower().removesuffix(".0"))


def meanings_with_group(name: str) -> tuple[list[str], float | None]:
    """Return `meanings`, where N is nitrogen and not a count. A group's meaning is its symbol."""
    name = re.sub(r"[(\[]\s*%\s*[)\]]", "", name.lower()).strip()
    found = _GROUP_IN_LABEL.search(name)
    if found is None:
        return meanings(name)
    before = (found["before"] or "").strip("_(")
    before = {"d": "err", "f": "fraction"}.get(before, before)
    words, power = meanings(f"{name[: found.start()]} {before} value {name[found.end() :]}")
    if not words or "counts" in words:
        return meanings(name)
    return [_GROUP[found["group"]], *(word for word in words if word != "value")], power


def meanings(name: str, schema: TableSchema = _UNSAID) -> tuple[list[str], float | None]:
    """Return the meanings of a name's words, and k if it says E^k J.

    A name with any unknown word has no meanings: half of "J_err_total" is not an understanding.
    """
    name = name.lower().strip()
    for pattern, replacement in WORDS["rewrites"].items():
        name = re.sub(pattern, replacement, name)
    power = None
    if weighted := re.search(WORDS["weighted_flux"], name):
        power = float(weighted[1] or weighted[2] or 1)
        name = name[: weighted.start()] + " " + name[weighted.end() :]
    letters = re.sub(r"""[-\s_.,:*^/\\$'"(){}\[\]]""", "", name)
    known = {each.name.replace("_", "").lower(): each.name for each in schema.quantities}
    for meaning, spellings in (*WORDS["meanings"].items(), *schema.spellings.items()):
        known |= dict.fromkeys(spellings.split(), meaning)
    words = _spell(letters, sorted(known, key=len, reverse=True)) if len(letters) <= 80 else []
    return [known[word] for word in words if known[word]], power


def _spell(letters: str, longest_first: list[str]) -> list[str]:
    """Cut letters into known words, preferring long ones; no words if it cannot be done."""
    spelt: dict[int, list[str]] = {len(letters): []}
    for start in reversed(range(len(letters))):
        for word in longest_first:
            if letters.startswith(word, start) and start + len(word) in spelt:
                spelt[start] = [word, *spelt[start + len(word)]]
                break
    return spelt.get(0, [])


def schema_of(kind: Kind | None) -> TableSchema:
    """Return a kind's schema; for None, that by which any labels can still be read."""
    return _UNSAID if kind is None else kind.schema


@dataclass(frozen=True)
class Column:
    """A column's label and what it says. `role` is None if that is not understood."""

    label: str
    role: str | None
    unit: Unit | None = None
    power: float | None = None  # k, where the label says E^k J
    form: str = ""  # such as "lg", if it does not hold the plain values


@dataclass(frozen=True)
class Header:
    """The kind of a table, which is None if nothing tells it, and its columns."""

    kind: Kind | None
    columns: tuple[Column, ...]

    @property
    def roles(self) -> list[str]:
        return [c.role for c in self.columns if c.role is not None and c.role != SKIP]

    @property
    def labels(self) -> list[str]:
        return [column.label for column in self.columns]

    @property
    def unknown(self) -> str:
        """The labels that are not understood, in quotes."""
        return ", ".join(f'"{column.label}"' for column in self.columns if column.role is None)

    def has_errors(self, name: str) -> bool:
        roles = set(self.roles)
        pairs = ({f"{stem}_low", f"{stem}_high"} for stem in (name, f"{name}_err"))
        return f"{name}_err" in roles or any(pair <= roles for pair in pairs)

    def with_units_of(self, other: "Header | None", is_renamed: bool = False) -> "Header":
        """Fill in what another reading says of a column in the same role, or in any."""
        columns = list(self.columns)
        for place, (ours, twin) in enumerate(zip(columns, (other or self).columns, strict=True)):
            if ours.unit is None and (is_renamed or ours.role == twin.role):
                label = twin.label if is_renamed and not LEVEL.search(ours.label) else ours.label
                power, form = ours.power or twin.power, ours.form or twin.form
                columns[place] = Column(label, ours.role, twin.unit, power, form)
        return Header(self.kind, tuple(columns))

    def faults(self) -> list[str]:
        """Say what keeps these columns from making a measurement."""
        roles, quantities = self.roles, schema_of(self.kind).quantities
        stems = [*map(stem_of, roles)]
        faults = [f"two columns for {role}" for role in sorted(roles) if roles.count(role) > 1]
        if not {"lg_e", "energy", "lg_e_low", "energy_low"} & set(roles):
            faults.append("no column for lg_e or energy")
        needed = [each for each in quantities if each.name in stems or not each.optional]
        for quantity in needed or quantities[:1]:
            name = quantity.name
            if "counts" in roles and stems.count(name) == roles.count(name):
                continue  # the counts give what is missing
            if name not in roles:
                faults.append(f"no column for {name}")
            elif quantity.has_errors and not self.has_errors(name):
                faults.append(f"no column for {name}_err")
        return list(dict.fromkeys(faults))


def names_for(kind: Kind | None) -> str:
    """List the names that a user can give to the columns of a table."""
    schema = schema_of(kind)
    names = ["lg_e", "lg_e_low", "lg_e_high", "lg_e_width", "lg_e_halfwidth"]
    names += ["energy", "energy_low", "energy_high"]
    for quantity in schema.quantities:
        ends = ["", *["_err", "_err_low", "_err_high", "_low", "_high"] * quantity.has_errors]
        ends += ["_sys", "_sys_low", "_sys_high"] * quantity.systematic
        names += [quantity.name + end for end in ends]
    return ", ".join([*names, *schema.extras, SKIP])


def recognise(
    labels: Sequence[str], remarks: Container[int] = (), kind: Kind | None = None
) -> Header:
    """Return what a row of labels says, as a table of `kind` unless they show another.

    `remarks` are the places of columns without numbers.
    """
    shown, asked = kinds_shown(labels) if kind in (None, *RECOGNISED) else [], kind
    kind = shown[0] if shown and kind not in shown else kind
    schema = schema_of(kind)
    stems = ("lg_e", "energy", *(quantity.name for quantity in schema.quantities))
    names, units = zip(*map(split_unit, labels), strict=True)
    words, powers = zip(*(_meanings(name, kind, kind is asked) for name in names), strict=True)
    has_lower_limit = any({"low", "limit"} <= set(said) for said in words)
    widths = [said for said in map(set, words) if said & {"sigma", "spread", "width"}]
    if schema.at_means and all(said & _OF_ERRORS for said in widths):  # sigma_stat is an error
        words = tuple(["err" if word == "sigma" else word for word in said] for said in words)
    columns: list[Column] = []
    subject = "flux" if kind is Spectrum else ""  # a bare "error" belongs to what is on its left
    for label, name, said, unit, power in zip(labels, names, words, units, powers, strict=True):
        if isinstance(unit, u.DexUnit) and said:
            said = [*said, "lg"]
        if label.strip().lower() == SKIP:
            role: str | None = SKIP
        elif "upper_limit" in schema.extras and _is_upper_limit(set(said), has_lower_limit):
            role = "upper_limit"
        else:
            role = _role(said, kind, subject)
        if role is not None and role.startswith(stems):
            subject = stem_of(re.sub("_(half)?width$", "", role))
        elif role is None and not set(said) & _DOUBTS and len(columns) not in remarks:
            subject = ""
        columns.append(Column(label, role, unit, power, form_of(name)))
    return Header(kind, tuple(columns))


def _meanings(name: str, kind: Kind | None, is_settled: bool) -> tuple[list[str], float | None]:
    """A percentage or a factor is understood only once the kind is settled: it depends on that."""
    schema, forms = schema_of(kind), WORDS["forms"]["binned"]
    if kind is MassFractions:
        return meanings_with_group(name)
    if is_settled and kind is not None:
        bare = re.sub(forms["percent"], "", name)
        name = bare if set(meanings(bare)[0]) & (_DOUBTS - {"sigma"}) else name
        name = name if schema.at_means else re.sub(forms["scaled"], " ", name)
    name = LEVEL.sub("", name) if "confidence" in schema.extras else name
    return meanings(name, schema)


def kinds_shown(labels: Sequence[str]) -> list[Kind]:
    """Return the kinds that labels tell by themselves."""
    names, units = zip(*map(split_unit, labels), strict=True)
    words = [set(meanings(name)[0]) for name in names]
    said, stated = set().union(*words), [unit for unit in units if unit is not None]
    grouped = set().union(*(meanings_with_group(name)[0] for name in names))
    groups = grouped & set(GROUPS)
    is_fractions = len(groups) > 1 or (bool(groups) and "fraction" in grouped)
    only_counts = "counts" in said and said <= _TALLIES | {"energy", "lg", "low", "high", "bin"}
    widths = any(n & {"sigma", "spread"} or ("width" in n and n & _DOUBTS) for n in words)
    has_width = widths and sum(bool(name & (_DOUBTS | _SPREADS)) for name in words) > 2
    is_depth = "xmax" in said or any(unit.is_equivalent(DEPTH) for unit in stated)
    shown: dict[Kind, bool] = {
        Spectrum: "flux" in said or any(map(is_flux, stated)) or (only_counts and all(words)),
        XmaxMoments: is_depth or ("mean" in said and has_width and "lna" not in said),
        LnAMoments: "lna" in said or ("variance" in said and not is_depth),
        MassFractions: is_fractions,
    }
    return [kind for kind in RECOGNISED if shown[kind]]


def _is_upper_limit(said: set[str], has_lower_limit: bool) -> bool:
    if not said <= {"flux", "value", "high", "limit", "flag"}:
        return False
    return "flag" in said or ("limit" in said and not has_lower_limit)


def _role(words: list[str], kind: Kind | None, subject: str) -> str | None:
    said, schema = set(words), schema_of(kind)
    named = said & (_SIGNS | _TALLIES | {"energy", "confidence"})
    if said in ({"bin"}, {"bin", "counts"}) or (said == {"energy", "bin"} and schema.at_means):
        return SKIP  # the number of the bin
    if not said or len(named) > 1 or "flag" in said or {"low", "high"} <= said:
        return None
    if named - _SIGNS - {"energy"}:
        if not named <= set(schema.extras) or said & _DOUBTS:
            return SKIP
        return named.pop() if said == named else None
    side = "_low" if "low" in said else "_high" if "high" in said else ""
    may_be_of_bin = not schema.at_means or said & {"bin", "lg"}
    is_bin_width = "halfwidth" in said or ("width" in said and may_be_of_bin)
    if "energy" in said or (is_bin_width and not named):
        is_of_quantity = said & schema.spellings.keys() - {"energy"}
        return None if is_of_quantity else _energy_role(said, side, subject)
    name, doubts = _quantity(words, kind, subject)
    if name in ("lg_e", "energy"):
        return name + side if side and not doubts else None
    quantity = next((known for known in schema.quantities if known.name == name), None)
    if quantity is None or said <= {"bin", "limit"}:
        return None
    if not quantity.has_errors:
        return SKIP if doubts else None if side or not said & quantity.words else name
    if "lg" in said or {"sys", "stat"} <= doubts:
        return None
    if "sys" in doubts:
        return f"{name}_sys{side}" if quantity.systematic else SKIP
    if side:  # without the word "error" these may be bounds: the values tell
        return f"{name}_err{side}" if doubts - {"stat"} else quantity.name + side
    return f"{name}_err" if doubts else name


def _energy_role(said: set[str], side: str, subject: str) -> str:
    if said & _DOUBTS:
        return SKIP
    is_log = "lg" in said or ("energy" not in said and subject != "energy")
    extent = "_halfwidth" if "halfwidth" in said else "_width" if "width" in said else side
    return ("lg_e" if is_log else "energy") + extent


def _quantity(words: list[str], kind: Kind | None, subject: str) -> tuple[str | None, set[str]]:
    """Return the quantity that a label is about, and the words that make it an uncertainty."""
    said, schema = set(words), schema_of(kind)
    doubts = said & _DOUBTS
    is_moments = schema.quantities[0].name == "mean"
    if is_moments and "sigma" in said and not said & (_SPREADS | {"mean"}):
        said.add("spread")
        if words.count("sigma") == 1:
            doubts -= {"sigma"}  # this sigma is the width itself
    known = {word for quantity in schema.quantities for word in quantity.words}
    known |= {"fraction"} if kind is MassFractions else set()
    if said & (_SIGNS | _SPREADS) - known or {"mean", "spread"} <= said:
        return None, doubts
    # σ(Xmax) names both quantities, and means the later one.
    named = [quantity.name for quantity in schema.quantities if said & quantity.words]
    return named[-1] if named else subject or None, doubts
