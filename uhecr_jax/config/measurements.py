"""The table [data]."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Discriminator,
    Field,
    SerializeAsAny,
    Tag,
    ValidationInfo,
    create_model,
    model_validator,
)

from uhecr_jax.config.declared import Plugged, checked_table
from uhecr_jax.config.section import (
    TEXT_OR_TABLE,
    LgEnergy,
    Positive,
    Section,
    as_list,
    logarithm,
    name_or_file,
    one_of,
)
from uhecr_jax.core.errors import InputError
from uhecr_jax.data.hint import KINDS, Hint
from uhecr_jax.data.releases import BY_KEY
from uhecr_jax.likelihood._datasets import datasets_of, kinds, listed
from uhecr_jax.likelihood._datasets._base import CommonSettings, Dataset, Key, span
from uhecr_jax.likelihood.custom import CustomTerm
from uhecr_jax.likelihood.dataset import Data
from uhecr_jax.observables.hadronic import Coefficients, choice_of, hadronic_name


class TermSection(Plugged):
    """[[data.terms]]: a measurement of the user's own."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        self.build().windows()
        return self


def term_table(table: Any, info: ValidationInfo) -> Any:
    """Return a table, checked against the term that it names."""
    return checked_table(table, info, CustomTerm, TermSection)


_MOST = 20  # tables of one kind


class FileSection(Section):
    """A table of measurements, with what its file leaves open, and its own range."""

    columns: list[str] | None = None
    energy_unit: str | None = None
    flux_unit: str | None = None
    exposure: Positive | None = None
    block: str | None = None
    kind: Annotated[str, one_of(KINDS)] | None = None
    lg_energy_min: LgEnergy | None = None
    lg_energy_max: LgEnergy | None = None

    def hint(self, block: str | None = None) -> Hint:
        """Return what the reader is told."""
        columns = None if self.columns is None else tuple(self.columns)
        units = self.energy_unit, self.flux_unit, self.exposure
        return Hint(columns, *units, self.block or block, self.kind)


def _field_of(key: Key) -> tuple[Any, Any]:
    """Return the type and the default that pydantic takes for a measurement's key."""
    kind = key.type
    if key.choices:
        text = Annotated[str, one_of(key.choices)]
        kind = text if kind is str else Annotated[list[text], Field(min_length=1)]  # type: ignore[valid-type]
    elif kind is str:
        kind = Annotated[str, Field(min_length=1, max_length=100)]
    elif kind in (int, float):
        low, high = max(key.limits[0], key.plausible[0]), min(key.limits[1], key.plausible[1])
        kind = Annotated[kind, AfterValidator(partial(_within, low, high))]
    elif kind is not bool:
        kind = Any  # the measurement itself says what is wrong
    return (kind | None if key.default is None else kind), key.default


def _within(low: float, high: float, value: float) -> float:
    if not low <= value <= high:
        raise InputError(f"{value:g} will not do. Give a number {span((low, high))}.")
    return value


def _section_of(kind: type[Dataset]) -> Any:
    lg_energy = Annotated[float, logarithm(*kind.lg_energies, "eV")] | None
    fields: dict[str, Any] = {
        "file": (Annotated[str, name_or_file(BY_KEY.get(kind.key, {}))], ...),
        **dict.fromkeys(("lg_energy_min", "lg_energy_max"), (lg_energy, None)),
        **{name: _field_of(key) for name, key in kind.keys.items()},
    }
    name = kind.__name__.removesuffix("Data") + "Section"
    return create_model(
        name, __base__=FileSection, __doc__=kind.__doc__, __module__=__name__, **fields
    )


_SECTIONS = {key: _section_of(kind) for key, kind in kinds().items() if kind.is_table}
globals().update({section.__name__: section for section in _SECTIONS.values()})
_COEFFICIENTS: dict[str, Any] = dict.fromkeys(Coefficients._fields, (float, ...))
CoefficientsSection: Any = create_model("CoefficientsSection", __base__=Section, **_COEFFICIENTS)

_ONE_OR_LIST = Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>")
_Hadronic = Annotated[
    Annotated[str, AfterValidator(hadronic_name), Tag("<text>")]
    | Annotated[CoefficientsSection, Tag("<table>")],
    TEXT_OR_TABLE,
]


def _are_mixable(models: list[Any]) -> list[Any]:
    choice_of([m.model_dump() if isinstance(m, BaseModel) else m for m in models])
    return models


def _as_tables(is_listed: bool, given: Any) -> Any:
    """Return each name as a table. A single one stays single, unless its kind is always listed."""
    if not (is_listed or isinstance(given, list)):
        return {"file": given} if isinstance(given, str) else given
    return [_as_tables(False, entry) for entry in listed(given)]


def _entries_of(key: str) -> tuple[Any, Any]:
    section = _SECTIONS[key]
    several = Annotated[list[section], Field(max_length=_MOST), Tag("<list>")]  # type: ignore[valid-type]
    either = Annotated[Annotated[section, Tag("<one>")] | several, _ONE_OR_LIST]  # type: ignore[valid-type]
    read = BeforeValidator(partial(_as_tables, kinds()[key].is_listed))
    return Annotated[either | None, read], [] if key == "spectrum" else None


_ENTRIES: dict[str, Any] = {key: _entries_of(key) for key in _SECTIONS}
if TYPE_CHECKING:
    _Tables = Section
else:
    _Tables = create_model("_Tables", __base__=Section, **_ENTRIES)


class DataSection(_Tables):
    """[data]"""

    hadronic_model: Annotated[
        Annotated[_Hadronic, Tag("<one>")]
        | Annotated[list[_Hadronic], AfterValidator(_are_mixable), Tag("<list>")],
        _ONE_OR_LIST,
    ] = "epos-lhc"
    lg_energy_min: LgEnergy = 18.7
    lg_energy_max: LgEnergy | None = None
    forward_folding: bool = False
    terms: Annotated[
        list[Annotated[SerializeAsAny[TermSection], BeforeValidator(term_table)]] | None,
        BeforeValidator(as_list),
    ] = None

    @property
    def files(self) -> list[Any]:
        """The tables that name a file, in the order of the measurements."""
        return [entry for key in _SECTIONS for entry in listed(getattr(self, key))]

    def unread(self, numbered: frozenset[str] = frozenset()) -> tuple[Dataset, ...]:
        """Return the measurements with their names and parameters, before any file is read."""
        return datasets_of(
            self.model_dump(include=set(_SECTIONS)), CommonSettings(numbered=numbered)
        )

    def build(self) -> Data:
        """Read the measurements."""
        terms = [term.build() for term in self.terms or ()]
        return Data(**self.model_dump(exclude={"terms"}), terms=terms)
