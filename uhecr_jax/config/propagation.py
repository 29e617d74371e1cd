"""The tables [propagation] and [resolution]."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationInfo,
    create_model,
)

from uhecr_jax.config.declared import ClassSection, arguments, section_of, table_fields
from uhecr_jax.config.plugins import Plugins
from uhecr_jax.config.section import (
    Name,
    NonNegative,
    Positive,
    Section,
    as_list,
    lower_keys,
    name_or_file,
    one_of,
    text_or_table,
)
from uhecr_jax.core.declaration import keys
from uhecr_jax.core.errors import InputError
from uhecr_jax.data.reader.physics_tables import read_cross_sections, read_photon_field
from uhecr_jax.model.resolution import Resolution
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.galactic_field import GalacticField, model_named, parameters_of
from uhecr_jax.physics.horizon import MagneticHorizon
from uhecr_jax.physics.networks.heavy import PUBLISHED
from uhecr_jax.physics.networks.published import NETWORKS
from uhecr_jax.physics.photon_fields import EBL_MODELS, RADIO_MODELS
from uhecr_jax.physics.photopion import PhotopionMode
from uhecr_jax.physics.processes import Process
from uhecr_jax.physics.propagation import (
    STRONGEST_FIELD,
    Z_MAX_DEFAULTS,
    Z_MAX_LIMIT,
    CascadeMode,
    EblEvolution,
    Propagation,
    default_field_name,
)

CosmologySection: Any = section_of(Cosmology)
HorizonSection: Any = section_of(MagneticHorizon)
ResolutionSection: Any = section_of(Resolution)
_TABLE_KEYS = ("comoving", "energy_unit", "density_unit")


class EblSection(Section):
    """A photon field's table, with what its file leaves open."""

    file: Annotated[str, name_or_file([])]
    comoving: bool | None = None
    energy_unit: str | None = None
    density_unit: str | None = None


class _FieldSection(EblSection):
    """A further photon field: a model or a table, or else a black body."""

    file: Annotated[str, name_or_file(EBL_MODELS)] | None = None  # type: ignore[assignment]
    name: Name | None = None
    temperature: Positive | None = None
    dilution: Positive | None = None
    scale: NonNegative = 1.0

    def build(self, z_max: float) -> dict[str, Any]:
        """Return it as `Propagation` takes it."""
        given = self.model_dump(exclude_none=True)
        options = {key: given.pop(key) for key in _TABLE_KEYS if key in given}
        if self.file is not None and self.file not in EBL_MODELS:
            given["file"] = read_photon_field(Path(self.file), z_max, **options)
        elif options:
            raise InputError(f'field "{self.name}": {min(options)} is for a table. Leave it out.')
        return given


def _as_field_tables(given: Any) -> Any:
    entries = given if isinstance(given, list) else [given]
    return [{"file": entry} if isinstance(entry, str) else entry for entry in entries]


def _with_names(fields: list[_FieldSection]) -> list[_FieldSection]:
    named: list[_FieldSection] = []
    for number, field in enumerate(fields, start=1):
        name = field.name or default_field_name(
            field.file, number, [str(other.name) for other in named]
        )
        named.append(field.model_copy(update={"name": name}))
    return named


class _ProcessSection(ClassSection):
    """[[propagation.processes]]"""

    base = Process
    name: Name


class _GalacticFieldSection(ClassSection):
    """galactic_field = { ... }. Its `model` is a published one, or a user's class."""

    base = GalacticField

    @classmethod
    def keys_of(cls, built: Any) -> dict[str, Any]:
        return table_fields({key: field for key, field in keys(built).items() if key != "model"})

    @classmethod
    @cache
    def for_model(cls, model: str) -> Any:
        """Return the table of a published model."""
        parameters: dict[str, Any] = dict.fromkeys(parameters_of(model), (float | None, None))
        return create_model(f"{model}Section", __base__=cls.for_class(GalacticField), **parameters)

    def build(self) -> GalacticField:
        """Return the field."""
        if self.built is GalacticField:
            return GalacticField(**self.model_dump(exclude_none=True))
        return self.built(**arguments(self, keys(self.built)) | {"model": None})


def _as_galactic_field(given: Any, info: ValidationInfo) -> Any:
    if given is False or (isinstance(given, str) and given.strip().lower() == "none"):
        return None
    if not isinstance(given, str | Mapping):
        raise InputError('give a model, such as "base", or a table with a model and further keys.')
    table = {"model": given} if isinstance(given, str) else lower_keys(given)
    name, plugins = table.get("model", "base"), (info.context or {}).get("plugins") or Plugins()
    if str(name).strip().lower() in map(str.lower, plugins.classes):
        section = _GalacticFieldSection.for_class(plugins.find(name, GalacticField))
    else:
        section = _GalacticFieldSection.for_model(name := model_named(name))
    checked = section.model_validate(table | {"model": name}, context=info.context)
    checked.build()  # which knows the units
    return checked


_AnyGalacticField: Any = Annotated[
    SerializeAsAny[_GalacticFieldSection] | None, BeforeValidator(_as_galactic_field)
]
_AnyProcess: Any = _ProcessSection.any_class()
_Network: Any = Annotated[str, name_or_file(NETWORKS, or_folder=True)]
_Ebl: Any = text_or_table(Annotated[str, name_or_file([*EBL_MODELS, "none"])], EblSection)


class _Choices(Section):
    cross_sections: _Network = Propagation.cross_sections
    ebl: _Ebl = Propagation.ebl
    ebl_evolution: Annotated[str, one_of(get_args(EblEvolution))] | None = None
    photopion: Annotated[str, one_of(get_args(PhotopionMode))] = Propagation.photopion
    pair_production: bool = Propagation.pair_production
    z_max: Annotated[float, Field(gt=0, le=Z_MAX_LIMIT)] | None = None
    cosmology: CosmologySection = Field(default_factory=CosmologySection)
    magnetic_horizon: Annotated[
        HorizonSection | None, BeforeValidator(lambda given: None if given is False else given)
    ] = None
    fields: (
        Annotated[
            list[_FieldSection],
            Field(max_length=10),
            BeforeValidator(_as_field_tables),
            AfterValidator(_with_names),
        ]
        | None
    ) = None
    processes: Annotated[list[_AnyProcess] | None, BeforeValidator(as_list)] = None
    heavy_cross_sections: Annotated[str, name_or_file([PUBLISHED], or_folder=True)] | None = None
    cascade: Annotated[str, one_of(get_args(CascadeMode))] | None = None
    radio_background: Annotated[str, one_of([*RADIO_MODELS, "none"])] | None = None
    magnetic_field: Annotated[float, Field(ge=0, le=STRONGEST_FIELD)] | None = None
    galactic_field: _AnyGalacticField = None


_PARAMETERS = {
    key: field for key, field in keys(Propagation).items() if "declared" in field.metadata
}
_Keys: Any = create_model("_Keys", __base__=_Choices, **table_fields(_PARAMETERS))


class PropagationSection(_Keys):
    """[propagation]"""

    @property
    def z_needed(self) -> float:
        """How far a user's table must reach."""
        return self.z_max or Z_MAX_DEFAULTS[0]

    def build(self) -> Propagation:
        """Return the propagation, with the user's own tables read."""
        given: dict[str, Any] = self.model_dump(exclude_none=True)
        if self.cross_sections not in NETWORKS and Path(self.cross_sections).is_file():
            given["cross_sections"] = read_cross_sections(Path(self.cross_sections))
        if self.ebl not in (*EBL_MODELS, "none"):
            options = dict(self.ebl) if isinstance(self.ebl, EblSection) else {"file": self.ebl}
            given["ebl"] = read_photon_field(Path(options.pop("file")), self.z_needed, **options)
        given["fields"] = [field.build(self.z_needed) for field in self.fields or ()]
        given["processes"] = [process.build() for process in self.processes or ()]
        given["galactic_field"] = self.galactic_field and self.galactic_field.build()
        return Propagation(**given)
