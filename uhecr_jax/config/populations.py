"""The tables [[population]] and [[galactic]]. Their keys are what the source's class declares."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    Tag,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from uhecr_jax.config.declared import arguments, table_fields
from uhecr_jax.config.plugins import Plugins
from uhecr_jax.config.propagation import HorizonSection
from uhecr_jax.config.section import TEXT_OR_TABLE, Section, lower_keys, name_or_file
from uhecr_jax.core.declaration import keys
from uhecr_jax.core.errors import InputError
from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.reader.physics_tables import evolution_columns
from uhecr_jax.data.releases import BY_KEY
from uhecr_jax.sources.environment import Environment
from uhecr_jax.sources.evolution import EVOLUTIONS, BrokenPowerLaw, TabulatedEvolution
from uhecr_jax.sources.placement import Diffuse, placement_kind
from uhecr_jax.sources.populations import Galactic, Population, SingleSource
from uhecr_jax.sources.power_law import PowerLaw
from uhecr_jax.sources.source import Source, distinct_nuclei


def read_evolution(path: Path, z_max: float) -> TabulatedEvolution:
    """Read the columns `z factor`, or z and the column after it, under any name."""
    return TabulatedEvolution(*evolution_columns(path, z_max))


class EnvironmentSection(Section):
    """environment = { ... }"""

    own_class: ClassVar[Any]

    model: str | None = None
    file: Annotated[str, name_or_file([])] | None = None

    def build(self) -> Environment:
        """Return the environment, with any table of photons read."""
        given = arguments(self, keys(self.own_class))
        if self.file is not None:
            from uhecr_jax.data.reader.physics_tables import read_source_photons

            given["file"] = read_source_photons(Path(self.file))
        return self.own_class(**given)


@cache
def _section_of(kind: type) -> Any:
    own = {key: field for key, field in keys(kind).items() if key != "file"}
    if "model" in map(str.lower, own):
        raise InputError(f'{kind.__name__} declares "model", which names the class in a file.')
    fields = table_fields(own)
    section = create_model(f"{kind.__name__}Section", __base__=EnvironmentSection, **fields)
    section.own_class = kind
    return section


def environment_table(table: Any, info: ValidationInfo) -> Any:
    """Return a table, checked against the class that it names."""
    if not isinstance(table, Mapping):
        return table
    name, plugins = lower_keys(table).get("model"), (info.context or {}).get("plugins") or Plugins()
    kind = Environment if name is None else plugins.find(name, Environment)
    return _section_of(kind).model_validate(table, context=info.context)


BrokenPowerLawSection: Any = create_model(
    "BrokenPowerLawSection", __base__=Section, **table_fields(keys(BrokenPowerLaw))
)
_EVOLUTION = Annotated[
    Annotated[str, name_or_file(EVOLUTIONS), Tag("<text>")]
    | Annotated[BrokenPowerLawSection, Tag("<table>")],
    TEXT_OR_TABLE,
]


_CATALOGUE_FILE = Annotated[str, name_or_file(BY_KEY["catalogue"])]


class _CatalogueSection(Section):
    """catalogue = { file = ..., columns = [...] }"""

    file: _CATALOGUE_FILE
    columns: list[str] | None = None


_CATALOGUE = Annotated[
    Annotated[_CATALOGUE_FILE, Tag("<text>")] | Annotated[_CatalogueSection, Tag("<table>")],
    TEXT_OR_TABLE,
]


def _none(given: Any) -> bool:
    if given is not False:
        raise InputError("give its lg_critical_rigidity and spacing as a table, or false for none.")
    return given


_HORIZON = Annotated[
    Annotated[Any, AfterValidator(_none), Tag("<text>")]
    | Annotated[HorizonSection, Tag("<table>")],
    TEXT_OR_TABLE,
]


_ENVIRONMENT = Annotated[SerializeAsAny[EnvironmentSection], BeforeValidator(environment_table)]


class SourceSection(Section):
    """[[population]]: sources that fill the universe, one at a `distance`, or a `catalogue`."""

    source_class: ClassVar[Any]

    name: Annotated[str, Field(min_length=1, max_length=100)] = "nuclei"
    model: str | None = None

    if TYPE_CHECKING:  # its type and its place among the keys are given in `section_of`
        evolution: Any
        environment: Any

    @field_validator("fractions", mode="before", check_fields=False)
    @classmethod
    def _are_nuclei(cls, fractions: Any) -> Any:
        if isinstance(fractions, Mapping):
            distinct_nuclei(tuple(fractions))
        return fractions

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        placed = arguments(self, self.source_class.placement_keys())
        if self._is_diffuse(placed) and "emissivity" not in placed:
            raise InputError(
                "emissivity is missing. Add it in erg / (Mpc³ yr), as in emissivity = 5e44."
            )
        placed.pop("evolution", None)  # its file and a catalogue's are read when they are needed
        if "catalogue" in placed:
            placed["catalogue"] = Catalogue(ra=0.0, dec=0.0, distance=1.0)
        if flaw := self._source(placed).flaw():
            raise InputError(flaw)
        return self

    def build(self, z_max: float) -> Source:
        """Return the population, with the table of its evolution or its catalogue read."""
        placed = arguments(self, self.source_class.placement_keys())
        if isinstance(placed.get("catalogue"), Section):
            placed["catalogue"] = dict(placed["catalogue"])
        if isinstance(evolution := placed.get("evolution"), Section):
            placed["evolution"] = dict(evolution)
        elif evolution not in (None, *EVOLUTIONS):
            placed["evolution"] = read_evolution(Path(str(evolution)), z_max)
        return self._source(placed)

    def _source(self, placed: dict[str, Any]) -> Source:
        kind = self.source_class
        if kind is PowerLaw:
            kind = Population if self._is_diffuse(placed) or "catalogue" in placed else SingleSource
        own = arguments(self, _own_keys(kind))
        if "environment" in own:
            own["environment"] = own["environment"].build()
        own = {key: dict(v) if isinstance(v, Section) else v for key, v in own.items()}
        return kind(**own, name=self.name, **placed)

    def _is_diffuse(self, placed: dict[str, Any]) -> bool:
        return placement_kind(self.source_class.placements, placed) is Diffuse


def _own_keys(kind: type[Source]) -> dict[str, Any]:
    return {
        key: field for key, field in keys(kind).items() if key not in ("name", *kind.unused_keys)
    }


@cache
def section_of(kind: type[Source]) -> Any:
    """Return the table of a source model."""
    own, placed = _own_keys(kind), kind.placement_keys()
    if taken := {key.lower() for key in own} & {"model", *placed}:
        raise InputError(
            f'{kind.__name__} declares "{min(taken)}", which every source has already.'
        )
    shape_first = dict(sorted(own.items(), key=lambda item: item[0] in keys(Source)))
    fields = table_fields(shape_first) | table_fields(placed, optional=len(kind.placements) > 1)
    if "evolution" in fields:
        fields["evolution"] = _EVOLUTION | None, None
    if "catalogue" in fields:
        fields["catalogue"] = _CATALOGUE | None, None
    if "magnetic_horizon" in fields:
        fields["magnetic_horizon"] = _HORIZON | None, None
    if "environment" in fields:
        fields["environment"] = _ENVIRONMENT | None, None
    section = create_model(f"{kind.__name__}Section", __base__=SourceSection, **fields)
    section.source_class = kind
    return section


PopulationSection: Any = section_of(PowerLaw)
_GalacticKeys: Any = section_of(Galactic)


class GalacticSection(_GalacticKeys):
    """[[galactic]]: a component that is not propagated."""

    name: Annotated[str, Field(min_length=1, max_length=100)] = "galactic"
    model: None = None


def population_table(table: Any, info: ValidationInfo) -> Any:
    """Return a table, checked against the source model that it names."""
    if not isinstance(table, Mapping):
        return table
    name = lower_keys(table).get("model")
    plugins = (info.context or {}).get("plugins") or Plugins()
    section = PopulationSection if name is None else section_of(plugins.find(name, Source))
    return section.model_validate(table, context=info.context)
