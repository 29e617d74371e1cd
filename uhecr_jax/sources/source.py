"""A source model: the shape of its spectrum, the nuclei that it injects, and its placement."""

import abc
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import Field
from functools import partial
from operator import attrgetter
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from uhecr_jax.core.alike import on_grids
from uhecr_jax.core.declaration import Scalar, field_values, is_traced, keys, option, parameter
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.pytree import Extensible, overrides
from uhecr_jax.core.tracing import reads
from uhecr_jax.core.units import LG_EV, POWER_UNIT, in_unit
from uhecr_jax.parameters import names, shares
from uhecr_jax.physics.constants import ERG, LN10, MEGAPARSEC
from uhecr_jax.physics.horizon import MagneticHorizon, NoHorizon, as_horizon
from uhecr_jax.physics.nuclei import Nucleus, nucleus
from uhecr_jax.sources.environment import Environment, as_environment
from uhecr_jax.sources.placement import Diffuse, Listed, Placement, Single

# 1e44 erg / (Mpc³ yr), in eV / (km³ Gyr)
EMISSIVITY_UNIT = POWER_UNIT * ERG * 1e9 / MEGAPARSEC**3
_PANEL, _LG_ENERGY_END = 0.1, 24.0  # of the integral that normalises a shape
_LG_ENERGY_FAR, _FAR_SHARE = 22.5, 0.01  # the default grid of protons ends just above this energy


def distinct_nuclei(names: tuple[str, ...]) -> tuple[Nucleus, ...]:
    """Return the nuclei of these names, each of which may appear once."""
    nuclei = tuple(map(nucleus, names))
    if not nuclei:
        raise InputError('no nucleus is injected. Name at least one, such as "Fe".')
    for index, first in enumerate(map(nuclei.index, nuclei)):
        if first != index:
            raise InputError(f'"{names[first]}" and "{names[index]}" are the same nucleus.')
    return nuclei


class Source(Extensible):
    """A source model. To make your own, declare its parameters and write `shape`.

    Args:
        name: It starts the names of the parameters, as in "NAME.emissivity".
        **given: The model's own parameters and options, `fractions`, `emissivity_above`, and a
            placement. That is `emissivity` in erg / (Mpc³ yr), `evolution_index`, `evolution` and
            `nearest_distance` as in a `Population`, or else `luminosity` in erg / s and `distance`
            in Mpc or `redshift` as in a `SingleSource`, or with a `catalogue`. With
            `fractions_at`, in lg(E / eV), the fractions are shares of the number injected at that
            energy. A `magnetic_horizon`, or False for none, replaces that of the propagation. With
            an `environment`, all of this describes what is accelerated, and what escapes from it
            is propagated.
    """

    placements: ClassVar[tuple[type[Placement], ...]] = (Diffuse, Single, Listed)
    unused_keys: ClassVar[tuple[str, ...]] = ()  # inherited, but without a meaning here

    name: str = option()
    fractions: OrderedDict[str, Scalar] = parameter(kind="share", symbol="f", linear=True)
    placement: Placement = eqx.field(kw_only=True, metadata={"inline": True, "rank": 2})
    emissivity_above: float = option(17.8, unit=LG_EV, plausible=(8.9, 22))
    fractions_at: float | None = option(None, unit=LG_EV, plausible=(8.9, 22))
    magnetic_horizon: MagneticHorizon | NoHorizon | None = eqx.field(
        default=None, metadata={"rank": 3}
    )
    environment: Environment | None = eqx.field(default=None, metadata={"rank": 4})
    depends_on_z: bool = eqx.field(static=True, default=False, init=False, repr=False)

    # The placement's fields are given as keys of the source, so they can be read from it too.
    emissivity_e44 = property(attrgetter("placement.emissivity_e44"))
    evolution_index = property(attrgetter("placement.evolution_index"))
    evolution = property(attrgetter("placement.evolution"))
    nearest_distance = property(attrgetter("placement.nearest_distance"))
    source_density = property(attrgetter("placement.source_density"))
    luminosity_e44 = property(attrgetter("placement.luminosity_e44"))
    distance = property(attrgetter("placement.distance"))
    redshift = property(attrgetter("placement.redshift"))
    catalogue = property(attrgetter("placement.catalogue"))
    ra = property(attrgetter("placement.ra"))
    dec = property(attrgetter("placement.dec"))
    blurring = property(attrgetter("placement.blurring"))
    blurring_index = property(attrgetter("placement.blurring_index"))

    def __init__(self, name: str, **given: Any) -> None:
        names.check_owner(name, "population")
        where = f'population "{name}"'
        placed = {key: given.pop(key) for key in self.placement_keys() if key in given}
        # None stands for a key that is left out. Only an emissivity of None has a meaning.
        placed = {key: v for key, v in placed.items() if v is not None or key == "emissivity"}
        values = field_values(type(self), given | {"name": name}, where)
        if values["magnetic_horizon"] is not None:  # else the propagation's holds
            values["magnetic_horizon"] = as_horizon(values["magnetic_horizon"]) or NoHorizon()
        values["environment"] = as_environment(values["environment"])
        if fractions := values["fractions"]:
            values["fractions"] = OrderedDict(shares.rescaled(fractions, f"{name}.fractions"))
        kind = placement_kind(self.placements, placed)
        values["placement"] = kind(**field_values(kind, placed, where))
        for field, value in values.items():
            setattr(self, field, value)

    def __check_init__(self) -> None:
        distinct_nuclei(self.nucleus_names)
        self.check_values()
        for key in ("magnetic_horizon", "environment"):
            if getattr(self, key) and not self.placement.is_propagated:
                raise InputError(f'"{self.name}" is not propagated, so it has no {key}.')
        if self.has_users_code():
            object.__setattr__(self, "depends_on_z", self._reads_z())

    @classmethod
    def placement_keys(cls) -> dict[str, Field]:
        """Return the keys that say where the sources are, and how strong."""
        return {key: field for kind in cls.placements for key, field in keys(kind).items()}

    @abc.abstractmethod
    def shape(self, nucleus: Nucleus, lg_energy: Array, z: Array) -> ArrayLike:
        """Return dN/dlnE of one nucleus at one lg(E / eV) and redshift, up to a factor.

        That factor gives each nucleus its fraction of the energy that is injected today above
        `emissivity_above`.
        """

    def lg_break(self) -> Float[Array, " nucleus"] | None:
        """Return the lg E at which each nucleus's shape has a kink or a jump, if it has one."""
        return None

    def lg_rigidity_end(self) -> Scalar | None:
        """Return the lg(R / V) of a cutoff that the grid must reach beyond, if it is known."""
        return None

    def lg_tail(self) -> float | None:
        """Return the decades by which the shape outlasts an exponential cutoff at that rigidity.

        With None it does not. Otherwise it is checked to have died out where the grid ends.
        """
        return None

    def idle_parameters(self) -> dict[str, str]:
        """Return the keys of the parameters that change nothing here, and why."""
        return {}

    def check_values(self) -> None:
        """Refuse values that are each within their limits, but impossible together."""

    @property
    def has_sharp_edge(self) -> bool:
        """Whether the shape jumps, which takes narrower cells."""
        return False

    @property
    def nucleus_names(self) -> tuple[str, ...]:
        """The injected nuclei, as the user named them."""
        return tuple(self.fractions)

    @property
    def nuclei(self) -> tuple[Nucleus, ...]:
        """The injected nuclei."""
        return distinct_nuclei(self.nucleus_names)

    def shares(self) -> Float[Array, " nucleus"]:
        """Return the fractions, scaled to sum to 1."""
        fractions = jnp.array([*self.fractions.values()], float)
        return fractions / fractions.sum()

    def shares_at_equal_energy(self, lg_energy: float = 18.0) -> Float[Array, " nucleus"]:
        """Return each nucleus's share of the number injected at one energy, as Auger quotes it."""
        number = self.spectrum(
            jnp.full((len(self.nuclei), 1), in_unit(lg_energy, LG_EV, "lg_energy"))
        )[:, 0]
        return number / number.sum()

    def shares_of_power(self) -> Float[Array, " nucleus"]:
        """Return each nucleus's share of the energy that is injected above `emissivity_above`."""
        if self.fractions_at is None:
            return self.shares()
        there = jnp.full((len(self.nuclei), 1), self.fractions_at)
        number = self.unit_spectrum(there, jnp.zeros(1))[0, :, 0]
        number /= jax.lax.stop_gradient(number.max())
        power = self.shares() / jnp.maximum(number, jnp.finfo(number.dtype).tiny ** 0.25)
        return power / power.sum()

    def amplitudes(self) -> Float[Array, " nucleus"]:
        """Return the factor on each nucleus's `unit_spectrum`: its power in units of 1e44."""
        return self.shares_of_power() * self.placement.power  # type: ignore[operator]

    @property
    def has_plain_amplitudes(self) -> bool:
        """Whether each amplitude is the nucleus's fraction of the power, and nothing else."""
        methods = "amplitudes", "shares", "shares_of_power"
        return self.fractions_at is None and not overrides(self, Source, *methods)

    def unit_spectrum(
        self, lg_energy: Float[Array, "nucleus energy"], z: Float[Array, " z"]
    ) -> Float[Array, "#z nucleus energy"]:
        """Return dN/dlnE per km³ and Gyr at unit amplitude, before the evolution is applied."""
        power = energy_by_node(self)[1].sum(axis=1, keepdims=True)
        # A nucleus with no energy above the bound cannot carry a share of it, and is left out.
        has_power = power > jnp.finfo(power.dtype).tiny ** 0.5
        scale = jnp.where(has_power, EMISSIVITY_UNIT / 1e18, 0 * power)
        return shapes_on_grid(self, lg_energy, z) * (scale / jnp.where(has_power, power, 1.0))

    def spectrum(
        self, lg_energy: Float[Array, "nucleus energy"], z: ArrayLike = 0.0
    ) -> Float[Array, "nucleus energy"]:
        """Return dN/dlnE per km³ and Gyr at one redshift, before the evolution is applied."""
        self.require_unchanged(f'the shape of "{self.name}"')
        return self.amplitudes()[:, None] * self.unit_spectrum(lg_energy, jnp.atleast_1d(z))[0]

    def flaw(self) -> str | None:
        """Return why the emissivity or a fraction would not mean what it says at these values."""
        lg_energies, energies = jax.device_get(_compiled_energy_by_node(self))
        for name, energy, lg_energy in zip(self.nucleus_names, energies, lg_energies, strict=True):
            if not (np.isfinite(energy).all() and energy.min() >= 0):
                wrong = lg_energy[~(np.isfinite(energy) & (energy >= 0))][0]
                return f"the shape of {name} is negative or not finite at lg E = {wrong:.1f}."
            if self.fractions.get(name) and energy.sum() <= np.finfo(energy.dtype).tiny ** 0.5:
                return cut_off_flaw(self, name)
            if self.fractions.get(name) and self.fractions_at is not None:
                there = self.shape(nucleus(name), jnp.asarray(self.fractions_at), jnp.zeros(()))
                if not there > 0:  # type: ignore[operator]
                    return absence_flaw(self, name)
            if energy[lg_energy > _LG_ENERGY_FAR].sum() > _FAR_SHARE * energy.sum():
                return (
                    f"over {_FAR_SHARE:.0%} of the energy of {name} is injected above "
                    f"10^{_LG_ENERGY_FAR} eV, where the grid may end. Give its shape a cutoff."
                )
        return None

    def history_parameters(self) -> set[str]:
        """Return the names of the parameters that change how the injection depends on z."""
        placed = names.declarations({self.name: self.placement})
        accelerator = {self.name: self.replaced(environment=None)}
        declared = names.declarations(accelerator) if self.depends_on_z else placed
        return {
            name
            for name, about in declared.items()
            if not (about.linear or about.expanded or about.angular)
        }

    def probe(self, x: Array, z: Array) -> Any:
        return self._at_point(x, z), self.amplitudes()

    def _at_point(self, lg_energy: Array, z: Array) -> Any:
        spectrum = self.unit_spectrum(jnp.full((len(self.nuclei), 1), lg_energy), z[None])
        return spectrum, self.lg_break()

    def _reads_z(self) -> bool:
        """Return whether the shape depends on z. The response relies on its reading no more."""
        leaves = names.leaves({self.name: self}).values()
        for leaf in leaves:
            if not eqx.is_array_like(leaf.stored):
                raise InputError(f"{leaf.name} is no number. Declare it with uj.option().")
        *is_read, _, reads_z = reads(type(self)._at_point, self, 0.0, 0.0)
        for leaf in (leaf for leaf, read in zip(leaves, is_read, strict=True) if read):
            if not leaf.is_spectral:
                raise InputError(
                    f"the shape reads {leaf.name}, which is applied after it. Declare a parameter "
                    "of your own, and tie it to that one."
                )
        return reads_z


def placement_kind(kinds: tuple[type[Placement], ...], given: Mapping[str, Any]) -> type[Placement]:
    """Return the first placement if it has all the given keys, else the one that they suit."""
    if given.keys() <= keys(kinds[0]).keys():
        return kinds[0]
    kind = Listed if "catalogue" in given else Single
    places = given.keys() & {"distance", "redshift", "catalogue"}
    if len(places) == 1 and "luminosity" in given and given.keys() <= keys(kind).keys():
        return kind
    if kind is Listed:
        raise InputError(
            "a catalogue needs a luminosity in erg/s, the sum over its sources, and may have a "
            f"blurring and a blurring_index. This one has {', '.join(given)}."
        )
    raise InputError(
        "a single source has a distance in Mpc or else a redshift, and a luminosity in erg/s. An "
        "emissivity, an evolution and a nearest_distance do not apply to it. This one has "
        f"{', '.join(given)}."
    )


def shapes_on_grid(source: Source, lg_energy: Array, z: Array) -> Float[Array, "z nucleus energy"]:
    """Return the `shape` of each nucleus on its row of lg(E / eV), at each redshift."""

    def at(nucleus: Nucleus, lg_e: Array, redshift: Array) -> Array:
        return jnp.asarray(source.shape(nucleus, lg_e, redshift), float).reshape(())

    functions = [partial(at, nucleus) for nucleus in source.nuclei]
    return on_grids(functions, jnp.asarray(lg_energy, float), jnp.asarray(z, float))


def energy_by_node(source: Source) -> tuple[Array, Float[Array, "nucleus node"]]:
    """Return nodes in lg E above the bound, and the EeV that the shape injects now at each."""
    edges = np.arange(source.emissivity_above, _LG_ENERGY_END + _PANEL, _PANEL)
    bounds = jnp.tile(edges, (len(source.nuclei), 1))
    if (lg_break := source.lg_break()) is not None:  # no panel may straddle it
        bounds = jnp.sort(jnp.column_stack([bounds, lg_break.clip(edges[0], edges[-1])]))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    starts, widths = bounds[:, :-1, None], jnp.diff(bounds)[..., None]
    lg_energy = (starts + widths * (nodes + 1) / 2).reshape(len(bounds), -1)
    ln_widths = (LN10 * widths * weights / 2).reshape(lg_energy.shape)
    today = shapes_on_grid(source, lg_energy, jnp.zeros(1))[0]
    return lg_energy, today * 10 ** (lg_energy - 18) * ln_widths


_compiled_energy_by_node = jax.jit(energy_by_node)


def cut_off_flaw(source: Source, name: str) -> str:
    return (
        f"{name} is cut off below emissivity_above = {source.emissivity_above:g}, so it can "
        "have no share of the energy above that. Lower emissivity_above, or raise the cutoff."
    )


def absence_flaw(source: Source, name: str) -> str:
    return (
        f"next to no {name} is injected at fractions_at = {source.fractions_at:g}, so it can "
        "have no share there. Choose an energy below the cutoffs."
    )


def flaw_of(source: Source) -> str | None:
    """Return a source's flaw, with its name, unless JAX is tracing its values."""
    if is_traced(source) or not source.stands_alone:
        return None
    with jax.ensure_compile_time_eval():
        flaw = source.flaw()
    return flaw and f'population "{source.name}": {flaw}'
