"""The physics of propagation: the photon fields, the cross-sections and the processes that act."""

import math
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import equinox as eqx
import jax
import numpy as np

from uhecr_jax.core.declaration import (
    NOT_NEGATIVE,
    Scalar,
    is_traced,
    parameter,
    refuse_unknown_keys,
)
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import in_unit
from uhecr_jax.parameters.names import check_owner
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.galactic_field import HeldField, as_held_field
from uhecr_jax.physics.horizon import MagneticHorizon, as_horizon
from uhecr_jax.physics.networks import crpropa, heavy
from uhecr_jax.physics.networks.cross_sections import CrossSections, refuse_other_isotopes
from uhecr_jax.physics.networks.crpropa import Tables
from uhecr_jax.physics.networks.isotopes import Isotopes
from uhecr_jax.physics.networks.published import NETWORKS, published_network
from uhecr_jax.physics.networks.transitions import Transitions
from uhecr_jax.physics.nuclei import IRON, Nucleus
from uhecr_jax.physics.photon_fields import (
    CMB,
    EBL_MODELS,
    RADIO_MODELS,
    BlackBody,
    PhotonField,
    ScaledField,
    TabulatedField,
    ebl_model,
)
from uhecr_jax.physics.photopion import PhotopionMode
from uhecr_jax.physics.processes import Modifier, Process, process_identity

EblEvolution = Literal["tabulated", "scaled"]
CascadeMode = Literal["solved", "universal"]
Z_MAX_LIMIT = 20.0
# The default z_max is as far as the tables reach, between these. A shorter table is refused.
Z_MAX_DEFAULTS = (2.0, 6.0)
STRONGEST_FIELD = 1000.0  # nG: in more, the synchrotron light would not be classical
_NAMES_OF_LENGTHS = ("cmb", "ebl", "decay", "adiabatic", "total")  # which no user's may hide
_FIELD_KEYS = ("file", "name", "scale", "temperature", "dilution")
_SCALE: dict[str, Any] = {
    "limits": NOT_NEGATIVE, "step": 0.1, "plausible": (0, 100), "expanded": True
}  # fmt: skip


class Physics(NamedTuple):
    """The choices of a propagation for which rates are tabulated."""

    cross_sections: str | CrossSections | Isotopes | Tables
    ebl: str | PhotonField
    photopion: PhotopionMode
    pair_production: bool
    z_max: float
    ebl_evolution: EblEvolution
    fields: tuple[str | PhotonField, ...] = ()
    heavy_cross_sections: str | Tables = heavy.PUBLISHED
    modifiers: bool = False  # whether any rate may differ from parent to parent by a user's factor


class _BuiltInField(NamedTuple):
    name: str
    photons: str | PhotonField
    scale: Scalar


class FurtherField(Module):
    """Photons beyond the CMB and the EBL, or an EBL model's name. Its parameter is NAME.scale."""

    starts_parameter_names: ClassVar[bool] = True

    name: str = eqx.field(static=True)
    photons: str | PhotonField = eqx.field(static=True)
    scale: Scalar = parameter(
        1.0, range=(0.5, 2), symbol="k", limits=NOT_NEGATIVE, step=0.1, plausible=(0, 1e6)
    )


def default_field_name(file: Any, number: int, taken: Sequence[str]) -> str:
    """Return what a field is called: by its model or its file, or else by its place in the list."""
    name = re.sub(r"\W", "_", Path(file).stem) if isinstance(file, str) else ""
    return name if name and name not in ("cmb", "ebl", *taken) else f"field_{number}"


def _as_fields(given: Any) -> tuple[FurtherField, ...]:
    """Return the fields that a list of names, photon fields and dicts stands for."""
    fields: list[FurtherField] = []
    for entry in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(entry, FurtherField):
            keys = dict(entry) if isinstance(entry, Mapping) else {"file": entry}
            taken = [field.name for field in fields]
            name = keys.get("name", default_field_name(keys.get("file"), len(fields) + 1, taken))
            check_owner(name, "photon field")
            photons = _field_photons(keys, f'field "{name}"')
            entry = FurtherField(name, photons, keys.get("scale", 1.0))
        fields.append(entry)
    return tuple(fields)


def _field_photons(keys: Mapping[str, Any], where: str) -> str | PhotonField:
    refuse_unknown_keys(keys, _FIELD_KEYS, where)
    if ("file" in keys) == ("temperature" in keys) or keys.keys() >= {"file", "dilution"}:
        raise InputError(f"{where}: give either its file, or a temperature in K and a dilution.")
    if "temperature" in keys:
        temperature = float(in_unit(keys["temperature"], "K", f"{where}: temperature"))
        dilution = float(in_unit(keys.get("dilution", 1.0), "", f"{where}: dilution"))
        coldest, hottest = 1e-2, 1e7  # K
        if not (coldest <= temperature <= hottest and 0 < dilution < math.inf):
            raise InputError(
                f"{where}: give a temperature from {coldest:g} to {hottest:g} K, and a dilution "
                "above 0."
            )
        return BlackBody(temperature, dilution)
    photons = keys["file"]
    if isinstance(photons, str | Path) and photons not in EBL_MODELS:
        raise InputError(
            f'{where}: no model "{photons}". {suggest(str(photons), EBL_MODELS)} In Python, a '
            "table is a uj.TabulatedField."
        )
    if not isinstance(photons, str) and not (hasattr(photons, "tail") and photons.__hash__):
        raise InputError(f"{where}: give a uj.TabulatedField, or a hashable object with `tail`.")
    return photons


def _as_network(given: Any) -> Any:
    if isinstance(given, Path) or (isinstance(given, str) and given not in NETWORKS):
        is_folder = given and Path(given).is_dir()
        return crpropa.tables_in(Path(given).resolve()) if is_folder else str(given)
    return given


def _as_heavy(given: Any) -> str | Tables:
    is_path = not isinstance(given, Tables) and given != heavy.PUBLISHED
    return heavy.tables_in(Path(given).resolve()) if is_path else given


def _as_nanogauss(given: Any) -> float:
    field = in_unit(given, "nG", "magnetic_field")
    if is_traced(field):
        raise InputError("magnetic_field is a fixed setting, and JAX cannot trace it.")
    if np.ndim(field) or isinstance(field, str | bool | None) or not 0 <= field <= STRONGEST_FIELD:
        raise InputError(
            f"magnetic_field is {given!r:.40}. Give a number from 0 to {STRONGEST_FIELD:g}, in nG."
        )
    return float(field)


def _as_processes(given: Any) -> tuple[Process, ...]:
    processes = tuple(given) if isinstance(given, list | tuple) else (given,)
    if wrong := [process for process in processes if not isinstance(process, Process)]:
        raise InputError(
            f"processes: {wrong[0]!r:.60} is no uj.EnergyLoss, uj.Sink or uj.Modifier instance."
        )
    return processes


def _reach(field: str | PhotonField) -> float:
    if isinstance(field, TabulatedField):
        return float(field.z[-1])
    return EBL_MODELS[field].z_max if isinstance(field, str) and field != "none" else math.inf


def _default_z_max(reach: float) -> float:
    return float(np.clip(reach, *Z_MAX_DEFAULTS))


def _known_by_rates(field: str | PhotonField, z_max: float) -> Any:
    if isinstance(field, str):
        return field
    energy, redshifts = np.geomspace(1e-9, 1e5, 1401), np.linspace(0, z_max, 101)
    return np.array([field.tail(energy, z) for z in redshifts.tolist()])


class Propagation(Module):
    """What happens to a cosmic ray on its way from the sources.

    Args:
        cross_sections: "psb", "psb-one-nucleon", "talys", "crpropa" for every isotope, a folder
            laid out like CRPropa's tables, or a `CrossSections` or `Isotopes` of your own.
        ebl: The name of a model, "none", or a photon field of your own.
        photopion: "stochastic", "continuous" or "none".
        pair_production: Whether pairs cause losses.
        z_max: The redshift of the farthest sources. By default it is as far as the EBL and any
            other table reach, and at most 6.
        cosmology: A `Cosmology`, or its fields as a dict.
        ebl_scale: A factor on the EBL's density.
        cross_section_scale: A factor on all photodisintegration.
        alpha_scale: A further factor on the channels that emit alpha particles.
        ebl_evolution: "tabulated", or "scaled" for CRPropa's approximation, which keeps today's
            shape.
        magnetic_horizon: A `MagneticHorizon`, or its fields as a dict. By default there is none.
            It holds for each population that does not give its own.
        fields: Further photon fields, in any form that `ebl` takes. A dict has one as its "file",
            or else a black body's "temperature" and "dilution". It may have a "name" and
            a "scale".
        processes: Instances of your own `EnergyLoss`, `Sink` and `Modifier`.
        heavy_cross_sections: "talys-1.9", or a folder of totals for the nuclei beyond iron.
        cascade: "solved", or "universal" for an approximate spectrum of the gamma rays.
        radio_background: "nitu", "protheroe" for CRPropa's fit to that model, or "none". Only
            photons and electrons meet it.
        magnetic_field: In nG today, for the electrons' synchrotron loss. It deflects nothing.
        galactic_field: A `GalacticField`, its name, or its keys as a dict. Sources with positions
            are then seen through its lens.
    """

    cross_sections: str | CrossSections | Isotopes | Tables = eqx.field(
        static=True, default="psb", converter=_as_network
    )
    ebl: str | PhotonField = eqx.field(static=True, default="gilmore")
    photopion: PhotopionMode = eqx.field(static=True, default="stochastic")
    pair_production: bool = eqx.field(static=True, default=True)
    z_max: float = eqx.field(static=True, default=None, converter=lambda z: in_unit(z, "", "z_max"))
    cosmology: Cosmology = eqx.field(
        default_factory=Cosmology, converter=lambda c: Cosmology(**c) if isinstance(c, dict) else c
    )
    ebl_scale: Scalar = parameter(1.0, range=(0.5, 2), symbol=r"k_\mathrm{EBL}", **_SCALE)
    cross_section_scale: Scalar = parameter(1.0, range=(0.5, 2), symbol=r"k_\sigma", **_SCALE)
    alpha_scale: Scalar = parameter(1.0, range=(0, 2), symbol=r"k_\alpha", **_SCALE)
    ebl_evolution: EblEvolution = eqx.field(static=True, default="tabulated")
    magnetic_horizon: MagneticHorizon | None = eqx.field(default=None, converter=as_horizon)
    fields: tuple[FurtherField, ...] = eqx.field(default=(), converter=_as_fields)
    processes: tuple[Process, ...] = eqx.field(default=(), converter=_as_processes)
    heavy_cross_sections: str | Tables = eqx.field(
        static=True, default=heavy.PUBLISHED, converter=_as_heavy
    )
    cascade: CascadeMode = eqx.field(static=True, default="solved")
    radio_background: str = eqx.field(static=True, default="nitu")
    magnetic_field: float = eqx.field(static=True, default=0.0, converter=_as_nanogauss)
    galactic_field: HeldField | None = eqx.field(default=None, converter=as_held_field)
    has_default_z_max: bool = eqx.field(static=True, default=False, init=False, repr=False)

    def __check_init__(self) -> None:
        for key, choice, known in (
            ("cross_sections", self.cross_sections, [*NETWORKS]),
            ("ebl", self.ebl, [*EBL_MODELS, "none"]),
            ("photopion", self.photopion, get_args(PhotopionMode)),
            ("ebl_evolution", self.ebl_evolution, get_args(EblEvolution)),
            ("cascade", self.cascade, get_args(CascadeMode)),
            ("radio_background", self.radio_background, [*RADIO_MODELS, "none"]),
        ):
            if isinstance(choice, str) and choice not in known:
                raise InputError(f'{key}: no model "{choice}". {suggest(choice, known)}')
        if not all(isinstance(name, str) for name in (self.cascade, self.radio_background)):
            raise InputError("cascade and radio_background each take the name of a model.")
        if self.cascade == "universal" and self.magnetic_field:
            raise InputError('magnetic_field has no effect with cascade = "universal". Drop one.')
        if not isinstance(self.ebl, Hashable):
            raise InputError(
                f"ebl: a {type(self.ebl).__name__} is not hashable. If it is a dataclass, make it "
                "frozen, or give it eq=False."
            )
        fields = self.ebl, *(field.photons for field in self.fields)
        if self.z_max is None:
            object.__setattr__(self, "z_max", _default_z_max(min(map(_reach, fields))))
            object.__setattr__(self, "has_default_z_max", True)
        if not 0 < self.z_max <= Z_MAX_LIMIT:
            raise InputError(
                f"z_max is {self.z_max}. It must be above 0 and at most {Z_MAX_LIMIT:g}."
            )
        for model in fields:
            if model in EBL_MODELS and self.z_max > (reach := _reach(model)):
                raise InputError(
                    f'z_max is {self.z_max:g}, but the EBL "{model}" ends at z = {reach:g}. '
                    "Lower z_max, or take another model."
                )
        taken = [*_NAMES_OF_LENGTHS]
        for name in parameter_owners(self):
            if name in taken or name.startswith(("disintegration_", "pion_", "pair_")):
                raise InputError(
                    f'"{name}" is taken, by another field or process or a built-in one. Rename it.'
                )
            taken.append(name)

    @property
    def physics(self) -> Physics:
        """All that decides the tables of rates."""
        choices = {name: getattr(self, name, None) for name in Physics._fields}
        choices["fields"] = tuple(field.photons for field in self.fields)
        choices["modifiers"] = any(isinstance(process, Modifier) for process in self.processes)
        return Physics(**choices)  # type: ignore[arg-type]

    def contents(self) -> Any:
        """Return what a fingerprint needs. A user's photon field is known by the rates it gives."""
        physics = self.physics
        ebl, *fields = (_known_by_rates(field, self.z_max) for field in (self.ebl, *physics.fields))
        values = [np.asarray(leaf, float) for leaf in jax.tree.leaves(self)]
        code: list[Any] = [process_identity(process) for process in self.processes]
        code += [self.galactic_field.unscaled.digest] if self.galactic_field else []
        return physics._replace(ebl=ebl, fields=tuple(fields)), values, code, cascade_choices(self)

    def network(self) -> CrossSections | Isotopes:
        """Return the cross-sections, read from their tables if they are given by name."""
        given = self.cross_sections
        if isinstance(given, str):
            return published_network(given)
        return crpropa.read_network(given) if isinstance(given, Tables) else given

    def emits_alphas(self) -> bool:
        """Return whether any channel is one that `alpha_scale` multiplies."""
        given = self.cross_sections
        if isinstance(given, str | Tables):  # which need not be read for this
            return given not in ("psb", "psb-one-nucleon")
        return given.emits_alphas()

    def check_nuclei(self, nuclei: Collection[Nucleus]) -> None:
        """Refuse isotopes that a small network lacks. A general one does when it is read."""
        given = self.cross_sections
        if isinstance(given, str | CrossSections) and given != "crpropa":
            refuse_other_isotopes(nuclei, getattr(given, "name", f'the cross-sections "{given}"'))

    def photon_fields(self) -> tuple[PhotonField, ...]:
        """Return the CMB, any EBL, and the further fields, before their scales are applied."""
        photons: list[PhotonField] = []
        for field in all_fields(self):
            spectrum = ebl_model(field.photons) if isinstance(field.photons, str) else field.photons
            is_ebl = field.name == "ebl" or isinstance(field.photons, str)
            is_scaled = is_ebl and self.ebl_evolution == "scaled"
            photons.append(ScaledField(spectrum) if is_scaled else spectrum)
        return tuple(photons)


def all_fields(propagation: Propagation) -> list[_BuiltInField | FurtherField]:
    """Return the name, the photons and the scale of each field, in the order of the rates."""
    photons, scale = propagation.ebl, propagation.ebl_scale
    ebl = [] if photons == "none" else [_BuiltInField("ebl", photons, scale)]
    return [_BuiltInField("cmb", CMB, 1.0), *ebl, *propagation.fields]


def parameter_owners(propagation: Propagation) -> list[str]:
    """Return the names of the further fields and the processes, which start their parameters'."""
    owners: tuple[FurtherField | Process, ...] = propagation.fields + propagation.processes
    return [owner.name for owner in owners]


def cascade_choices(propagation: Propagation) -> tuple[str, str, float]:
    """Return the choices that only photons and electrons feel."""
    return propagation.cascade, propagation.radio_background, propagation.magnetic_field


def within_reach(propagation: Propagation, reach: float) -> Propagation:
    """Return it with a default z_max lowered to the redshift at which a source's table ends."""
    if propagation.has_default_z_max and reach < propagation.z_max:
        return propagation.replaced(z_max=_default_z_max(reach))
    return propagation


def needs_heavy_chain(propagation: Propagation, heaviest: int) -> bool:
    """Return whether the network ends below a mass number. A published one need not be read."""
    if heaviest <= IRON.mass or isinstance(propagation.cross_sections, str):
        return heaviest > IRON.mass
    return heaviest > heavy.heaviest_of(propagation.network())


def network_transitions(
    propagation: Propagation, heaviest: int, injected: Collection[Nucleus]
) -> Transitions:
    """Return the network up to a mass number, with the chain beyond iron if that is needed."""
    network = propagation.network()
    if needs_heavy_chain(propagation, heaviest):
        return heavy.on_top_of(network, propagation.heavy_cross_sections, heaviest, injected)
    return network.transitions(heaviest, injected)
