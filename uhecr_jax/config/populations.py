"""The tables [[population]] and [[galactic]]. Their keys are what the source's class declares."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, field_validator, model_validator

from uhecr_jax.config.declared import ClassSection, arguments, section_of, table_fields
from uhecr_jax.config.propagation import HorizonSection
from uhecr_jax.config.section import Name, Section, name_or_file, text_or_table
from uhecr_jax.core.declaration import keys
from uhecr_jax.core.errors import InputError
from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.reader.physics_tables import evolution_columns, read_source_photons
from uhecr_jax.data.releases import BY_KEY
from uhecr_jax.sources.environment import Environment
from uhecr_jax.sources.evolution import EVOLUTIONS, BrokenPowerLaw, TabulatedEvolution
from uhecr_jax.sources.placement import Diffuse
from uhecr_jax.sources.populations import Galactic, Population, SingleSource
from uhecr_jax.sources.source import Source, distinct_nuclei, placement_kind


def read_evolution(path: Path, z_max: float) -> TabulatedEvolution:
    """Read the columns `z factor`, or z and the column after it, under any name."""
    return TabulatedEvolution(*evolution_columns(path, z_max))


class EnvironmentSection(ClassSection):
    """environment = { ... }"""

    base = default = Environment
    file: Annotated[str, name_or_file([])] | None = None

    def build(self) -> Environment:
        """Return the environment, with any table of photons read."""
        given = arguments(self, keys(self.built))
        if self.file is not None:
            given["file"] = read_source_photons(Path(self.file))
        return self.built(**given)


_CATALOGUE_FILE = Annotated[str, name_or_file(BY_KEY["catalogue"])]


class _CatalogueSection(Section):
    """catalogue = { file = ..., columns = [...] }"""

    file: _CATALOGUE_FILE
    columns: list[str] | None = None


def _none(given: Any) -> bool:
    if given is not False:
        raise InputError("give its lg_critical_rigidity and spacing as a table, or false for none.")
    return given


_SPECIAL_KEYS = {  # which take a name, a file or a table
    "evolution": text_or_table(
        Annotated[str, name_or_file(EVOLUTIONS)], section_of(BrokenPowerLaw)
    ),
    "catalogue": text_or_table(_CATALOGUE_FILE, _CatalogueSection),
    "magnetic_horizon": text_or_table(Annotated[Any, AfterValidator(_none)], HorizonSection),
    "environment": EnvironmentSection.any_class(),
}


class SourceSection(ClassSection):
    """[[population]]: sources that fill the universe, one at a `distance`, or a `catalogue`."""

    base, default = Source, Population
    name: Name = "nuclei"

    @classmethod
    def keys_of(cls, built: type[Source]) -> dict[str, Any]:
        shaping, placed = _shaping_keys(built), built.placement_keys()
        if taken := {key.lower() for key in shaping} & {"model", *placed}:
            raise InputError(
                f'{built.__name__} declares "{min(taken)}", which every source has already.'
            )
        shape_first = dict(sorted(shaping.items(), key=lambda item: item[0] in keys(Source)))
        fields = table_fields(shape_first) | table_fields(placed, len(built.placements) > 1)
        return fields | {
            k: (type_ | None, None) for k, type_ in _SPECIAL_KEYS.items() if k in fields
        }

    @field_validator("fractions", mode="before", check_fields=False)
    @classmethod
    def _are_nuclei(cls, fractions: Any) -> Any:
        if isinstance(fractions, Mapping):
            distinct_nuclei(tuple(fractions))
        return fractions

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        placed = arguments(self, self.built.placement_keys())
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

    def source(self, z_max: float) -> Source:
        """Return the population, with the table of its evolution or its catalogue read."""
        placed = arguments(self, self.built.placement_keys())
        if isinstance(evolution := placed.get("evolution"), str) and evolution not in EVOLUTIONS:
            placed["evolution"] = read_evolution(Path(evolution), z_max)
        return self._source(placed)

    def _source(self, placed: dict[str, Any]) -> Source:
        kind = self.built
        if kind is Population:
            kind = Population if self._is_diffuse(placed) or "catalogue" in placed else SingleSource
        given = arguments(self, _shaping_keys(kind)) | placed
        if "environment" in given:
            given["environment"] = given["environment"].build()
        given = {key: dict(v) if isinstance(v, Section) else v for key, v in given.items()}
        return kind(**given, name=self.name)

    def _is_diffuse(self, placed: dict[str, Any]) -> bool:
        return placement_kind(self.built.placements, placed) is Diffuse


def _shaping_keys(kind: type[Source]) -> dict[str, Any]:
    return {
        key: field for key, field in keys(kind).items() if key not in ("name", *kind.unused_keys)
    }


_GalacticKeys: Any = SourceSection.for_class(Galactic)


class GalacticSection(_GalacticKeys):
    """[[galactic]]: a component that is not propagated."""

    name: Name = "galactic"
    model: None = None
