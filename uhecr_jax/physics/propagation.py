"""The physics of propagation: the photon fields, the cross-sections and the processes that act."""

import math
from collections.abc import Collection, Hashable
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import equinox as eqx
import jax
import numpy as np

from uhecr_jax.core.declaration import NOT_NEGATIVE, Scalar, is_traced, parameter
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import in_unit
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.further_fields import FurtherField, as_fields
from uhecr_jax.physics.horizon import MagneticHorizon, as_horizon
from uhecr_jax.physics.networks import heavy
from uhecr_jax.physics.networks.cross_sections import CrossSections, refuse_other_isotopes
from uhecr_jax.physics.networks.crpropa import Tables
from uhecr_jax.physics.networks.heavy import HeavyTables
from uhecr_jax.physics.networks.isotopes import Isotopes
from uhecr_jax.physics.networks.published import NETWORKS, cross_section_model
from uhecr_jax.physics.networks.transitions import Transitions
from uhecr_jax.physics.nuclei import IRON, Nucleus
from uhecr_jax.physics.photon_fields import (
    CMB,
    EBL_MODELS,
    RADIO_MODELS,
    PhotonField,
    ScaledField,
    TabulatedField,
    ebl_model,
)
from uhecr_jax.physics.photopion import PhotopionMode
from uhecr_jax.physics.processes import Modifier, Process

EblEvolution = Literal["tabulated", "scaled"]
CascadeMode = Literal["solved", "universal"]
Z_MAX_LIMIT = 20.0
# The default z_max is as far as the tables reach, between these. A shorter table is refused.
Z_MAX_DEFAULTS = (2.0, 6.0)
STRONGEST_FIELD = 1000.0  # nG: in more, the synchrotron light would not be classical
_NAMES_OF_LENGTHS = ("cmb", "ebl", "decay", "adiabatic", "total")  # which no user's may hide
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
    heavy_cross_sections: str | HeavyTables = heavy.PUBLISHED
    modifiers: bool = False  # whether any rate may differ from parent to parent by a user's factor

    def differences(self, other: "Physics") -> str:
        """Return the names of the choices in which two differ."""
        pairs = zip(self._fields, self, other, strict=True)
        return " and ".join(name for name, ours, others in pairs if ours != others)


class _Field(NamedTuple):
    name: str
    photons: str | PhotonField
    scale: Scalar


def _with_folder_read(given: Any) -> Any:
    if isinstance(given, Path) or (isinstance(given, str) and given not in NETWORKS):
        return Tables.at(Path(given).resolve()) if given and Path(given).is_dir() else str(given)
    return given


def _as_heavy(given: Any) -> str | HeavyTables:
    if isinstance(given, HeavyTables) or given == heavy.PUBLISHED:
        return given
    return HeavyTables.at(Path(given).resolve())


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
    """

    cross_sections: str | CrossSections | Isotopes | Tables = eqx.field(
        static=True, default="psb", converter=_with_folder_read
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
    fields: tuple[FurtherField, ...] = eqx.field(default=(), converter=as_fields)
    processes: tuple[Process, ...] = eqx.field(default=(), converter=_as_processes)
    heavy_cross_sections: str | HeavyTables = eqx.field(
        static=True, default=heavy.PUBLISHED, converter=_as_heavy
    )
    cascade: CascadeMode = eqx.field(static=True, default="solved")
    radio_background: str = eqx.field(static=True, default="nitu")
    magnetic_field: float = eqx.field(static=True, default=0.0, converter=_as_nanogauss)
    _has_default_z_max: bool = eqx.field(static=True, default=False, init=False, repr=False)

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
            object.__setattr__(self, "_has_default_z_max", True)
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
        for name in self._owners:
            if name in taken or name.startswith(("disintegration_", "pion_", "pair_")):
                raise InputError(
                    f'"{name}" is taken, by another field or process or a built-in one. Rename it.'
                )
            taken.append(name)

    def _within(self, reach: float) -> "Propagation":
        """Return it with a default z_max that ends where a source's table does."""
        if self._has_default_z_max and reach < self.z_max:
            return self.replaced(z_max=_default_z_max(reach))
        return self

    @property
    def _owners(self) -> list[str]:
        """The names of the further fields and the processes, which start their parameters'."""
        return [field.name for field in self.fields] + [process.name for process in self.processes]

    @property
    def physics(self) -> Physics:
        """All that decides the tables of rates."""
        choices = {name: getattr(self, name, None) for name in Physics._fields}
        choices["fields"] = tuple(field.photons for field in self.fields)
        choices["modifiers"] = any(isinstance(process, Modifier) for process in self.processes)
        return Physics(**choices)  # type: ignore[arg-type]

    @property
    def _of_cascade(self) -> tuple[str, str, float]:
        """The choices that only photons and electrons feel."""
        return self.cascade, self.radio_background, self.magnetic_field

    def contents(self) -> Any:
        """Return what a fingerprint needs. A user's photon field is known by the rates it gives."""
        physics = self.physics
        ebl, *fields = (_known_by_rates(field, self.z_max) for field in (self.ebl, *physics.fields))
        values = [np.asarray(leaf, float) for leaf in jax.tree.leaves(self)]
        code = [process._kind for process in self.processes]
        return physics._replace(ebl=ebl, fields=tuple(fields)), values, code, self._of_cascade

    def network(self) -> CrossSections | Isotopes:
        """Return the cross-sections, read from their tables if they are given by name."""
        given = self.cross_sections
        if given == "crpropa":
            given = Tables.published()
        if isinstance(given, Tables):
            return given.read()
        return cross_section_model(given) if isinstance(given, str) else given

    def _transitions(self, heaviest: int, injected: Collection[Nucleus]) -> Transitions:
        """Return the network up to a mass number, with the chain beyond iron if that is needed."""
        network, tables = self.network(), self.heavy_cross_sections
        if heaviest <= max(IRON.mass, heavy.heaviest_of(network)):
            return network.transitions(heaviest, injected)
        tables = HeavyTables.published() if isinstance(tables, str) else tables
        return heavy.on_top_of(network, tables, heaviest, injected)

    def _extends_network(self, heaviest: int) -> bool:
        """Return whether the chain beyond iron is needed. A published network is not read."""
        if heaviest <= IRON.mass or isinstance(self.cross_sections, str):
            return heaviest > IRON.mass
        return heaviest > heavy.heaviest_of(self.network())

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
        for field in self._all_fields():
            spectrum = ebl_model(field.photons) if isinstance(field.photons, str) else field.photons
            is_ebl = field.name == "ebl" or isinstance(field.photons, str)
            photons.append(
                ScaledField(spectrum) if is_ebl and self.ebl_evolution == "scaled" else spectrum
            )
        return tuple(photons)

    def _all_fields(self) -> list["_Field | FurtherField"]:
        """Return the name, the photons and the scale of each field, in the order of the rates."""
        ebl = [] if self.ebl == "none" else [_Field("ebl", self.ebl, self.ebl_scale)]
        return [_Field("cmb", CMB(), 1.0), *ebl, *self.fields]
