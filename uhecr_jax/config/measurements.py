"""The table [data]."""

from functools import partial
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    create_model,
    model_validator,
)

from uhecr_jax.config.declared import ClassSection, table_fields
from uhecr_jax.config.section import (
    LgEnergy,
    Name,
    Section,
    as_list,
    logarithm,
    name_or_file,
    one_of,
    text_or_table,
)
from uhecr_jax.data.hint import kind_names
from uhecr_jax.data.releases import BY_KEY
from uhecr_jax.likelihood.data import Data
from uhecr_jax.measurements.custom import CustomTerm, windows_of
from uhecr_jax.measurements.dataset import RANGE, Common, Dataset
from uhecr_jax.measurements.kinds import KINDS, datasets_of, listed
from uhecr_jax.observables.hadronic import Coefficients, choice_of, hadronic_name


class TermSection(ClassSection):
    """[[data.terms]]: a measurement of the user's own."""

    base = CustomTerm
    name: Name

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        windows_of(self.build())
        return self


_AnyTerm: Any = TermSection.any_class()
_MOST = 20  # tables of one kind


def _section_of(kind: type[Dataset]) -> Any:
    lg_energy = Annotated[float, logarithm(*kind.lg_energies, "eV")] | None
    fields: dict[str, Any] = {
        **table_fields(kind.keys()),
        "file": (Annotated[str, name_or_file(BY_KEY.get(kind.key, {}))], ...),
        "kind": (Annotated[str, one_of(kind_names())] | None, None),
        **dict.fromkeys(RANGE, (lg_energy, None)),
        **dict.fromkeys(("name", "label"), (Name | None, None)),
    }
    name = kind.__name__.removesuffix("Data") + "Section"
    return create_model(name, __base__=Section, __doc__=kind.__doc__, __module__=__name__, **fields)


_SECTIONS = {key: _section_of(kind) for key, kind in KINDS.items() if kind.is_table}
globals().update({section.__name__: section for section in _SECTIONS.values()})
_COEFFICIENTS: dict[str, Any] = dict.fromkeys(Coefficients._fields, (float, ...))
CoefficientsSection: Any = create_model("CoefficientsSection", __base__=Section, **_COEFFICIENTS)

_Hadronic: Any = text_or_table(Annotated[str, AfterValidator(hadronic_name)], CoefficientsSection)


def _are_mixable(models: list[Any]) -> list[Any]:
    choice_of([m.model_dump() if isinstance(m, BaseModel) else m for m in models])
    return models


def _as_tables(is_listed: bool, given: Any) -> Any:
    """Return each name as a table. A single one stays single, unless its kind is always listed."""
    if not (is_listed or isinstance(given, list)):
        return {"file": given} if isinstance(given, str) else given
    return [_as_tables(False, entry) for entry in listed(given)]


def _one_or_list(single: Any, check_of_list: Any) -> Any:
    several = Annotated[list[single], check_of_list, Tag("<list>")]
    shape = Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>")
    return Annotated[Annotated[single, Tag("<one>")] | several, shape]


def _entries_of(key: str) -> tuple[Any, Any]:
    either = _one_or_list(_SECTIONS[key], Field(max_length=_MOST))
    read = BeforeValidator(partial(_as_tables, KINDS[key].is_listed))
    return Annotated[either | None, read], [] if key == "spectrum" else None


_Hadronics: Any = _one_or_list(_Hadronic, AfterValidator(_are_mixable))
_ENTRIES: dict[str, Any] = {key: _entries_of(key) for key in _SECTIONS}
_Tables: Any = create_model("_Tables", __base__=Section, **_ENTRIES)


class DataSection(_Tables):
    """[data]"""

    hadronic_model: _Hadronics = Common().hadronic_model
    lg_energy_min: LgEnergy = Common().lg_energy_min
    lg_energy_max: LgEnergy | None = None
    forward_folding: bool = False
    terms: Annotated[list[_AnyTerm] | None, BeforeValidator(as_list)] = None

    @property
    def files(self) -> list[Any]:
        """The tables that name a file, in the order of the measurements."""
        return [entry for key in _SECTIONS for entry in listed(getattr(self, key))]

    def unread(self, numbered: frozenset[str] = frozenset()) -> tuple[Dataset, ...]:
        """Return the measurements with their names and parameters, before any file is read."""
        return datasets_of(self.model_dump(include=set(_SECTIONS)), Common(numbered=numbered))

    def build(self) -> Data:
        """Read the measurements."""
        terms = [term.build() for term in self.terms or ()]
        return Data(**self.model_dump(exclude={"terms"}), terms=terms)
