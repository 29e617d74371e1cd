"""Where the sources are, and how strong: everywhere, too near to propagate, or at known distances.

The last are thin shells round Earth. What arrives is smooth in a source's distance, so a few shells
stand for any number of sources.
"""

import abc
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.declaration import NOT_NEGATIVE, Bounds, Scalar, is_traced, option, parameter
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.sphere import check_positions
from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.hint import Hint
from uhecr_jax.data.releases import load_catalogue
from uhecr_jax.physics.constants import SPEED_OF_LIGHT, YEAR
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.solver.clock import Clock
from uhecr_jax.sources.evolution import INDEX, Evolution, as_evolution, evolution_factor

LEAST_DISTANCE = 0.01  # Mpc
HUBBLE_DISTANCE = SPEED_OF_LIGHT / 70.0  # Mpc, roughly: for laying out the steps in time
POWER: dict[str, Any] = {"kind": "power", "plausible": (0, 1e60), "scaled": True, "linear": True}
_SUBSTEPS = 16
_DENSITIES = (1e-10, 1e2)  # of sources, per Mpc³
_BLURRING = {"blurring": 15.0, "blurring_index": 1.0}  # of sources with positions, by default
# In dex between shells. Each shell of the sky is a further copy of its rows.
_FLUX_STEP, _SKY_STEP = 0.01, 0.1


def around(start: float) -> Bounds:
    """Return the default bounds of a distance: from a third to three times its start."""
    return start / 3, start * 3


class Sky(NamedTuple):
    """Where a population's sources are, and each one's weight on each of its shells."""

    ra: Float[np.ndarray, " source"]
    dec: Float[np.ndarray, " source"]
    names: Sequence[str]
    weights: Float[np.ndarray, "source shell"]
    fluxes: Float[np.ndarray, " source"]  # in any unit, and if nothing were lost on the way


class Placement(Module):
    """The part of a source that is no spectrum. Its fields are keys of every source."""

    is_propagated: ClassVar[bool] = True  # else the spectrum is the density at Earth itself

    @property
    @abc.abstractmethod
    def power(self) -> Scalar | None:
        """The factor on the whole spectrum, as its field holds it."""

    @property
    def nearest(self) -> Scalar | None:
        """About the distance of the nearest source in Mpc, if the steps must resolve one."""
        return None

    @abc.abstractmethod
    def history(
        self, cosmology: Cosmology, clock: Clock, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return the factor on the spectrum at some epochs."""

    @abc.abstractmethod
    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        """Return it without the sources within a comoving distance, in Mpc."""

    @property
    def has_directions(self) -> bool:
        """Whether its sources have positions on the sky. If not, its flux is isotropic."""
        return False

    @property
    def sky(self) -> Sky:
        """Its sources on the sky, if it `has_directions`."""
        raise NotImplementedError

    def shell_histories(self, cosmology: Cosmology, clock: Clock) -> Float[Array, "shell epoch"]:
        """Return the history of each shell of its `sky`, if that had all the luminosity."""
        raise NotImplementedError

    @property
    def reach(self) -> float:
        """The redshift up to which it is defined."""
        return math.inf

    def in_cosmology(self, cosmology: Cosmology) -> Self:
        """Return it with any distances that depend on a model's cosmology worked out."""
        return self

    def check_distance(self, cosmology: Cosmology, z_max: float) -> None:
        """Refuse a distance that the steps in time cannot reach."""
        if self.nearest is not None:
            horizon = float(cosmology.comoving_distance(z_max))
            if not LEAST_DISTANCE <= (distance := float(np.asarray(self.nearest))) < horizon:
                raise InputError(
                    f"a distance of {distance:g} Mpc is not between {LEAST_DISTANCE} Mpc and "
                    f"z_max, which is at {horizon:.0f} Mpc."
                )


class Diffuse(Placement):
    """Identical sources that fill the universe beyond `nearest_distance`."""

    emissivity_e44: Scalar | None = parameter(
        1e44, unit="erg / (Mpc3 yr)", symbol="L_0", decades=(1e40, 1e52), **POWER
    )
    evolution_index: Scalar = parameter(0.0, symbol="m", step=1.0, **INDEX)
    evolution: Evolution | None = eqx.field(default=None, converter=as_evolution)
    nearest_distance: Scalar | None = parameter(
        None, range=around, unit="Mpc", symbol=r"d_\mathrm{min}", limits=NOT_NEGATIVE
    )
    source_density: float | None = option(None, unit="1 / Mpc3")

    def __check_init__(self) -> None:
        density, (least, most) = self.source_density, _DENSITIES
        if density is not None and not (
            isinstance(density, int | float) and least <= density <= most
        ):
            raise InputError(
                f"source_density is {density!r:.40}. Give the sources per Mpc³, from {least:g} to "
                f"{most:g}, and not its logarithm."
            )
        if isinstance(self.nearest_distance, int | float) and not self.nearest_distance:
            object.__setattr__(self, "nearest_distance", None)

    @property
    def power(self) -> Scalar | None:
        return self.emissivity_e44

    @property
    def nearest(self) -> Scalar | None:
        return self.nearest_distance

    def history(
        self, cosmology: Cosmology, clock: Clock, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return the emissivity at each epoch over today's.

        What may have kinks or jumps is averaged over the two steps around the epoch, with the
        weight that linear interpolation gives it. The result is then smooth in where they lie.
        """
        lookback = clock.lookback[epochs]
        power_law = jnp.exp(self.evolution_index * jnp.asarray(lookback))
        if self.evolution is None and self.nearest_distance is None:
            return power_law
        neighbours = clock.lookback[np.clip(epochs[:, None] + [-1, 1], 0, clock.steps)]
        reach = (neighbours - lookback[:, None])[..., None]  # [epoch, side, 1]
        nearest = jnp.zeros(())
        if self.nearest_distance is not None:
            nearest = jnp.log1p(cosmology.redshift(self.nearest_distance))
        start, end = (
            jnp.maximum(jnp.asarray(lookback[:, None, None] + side), nearest)
            for side in (0 * reach, reach)
        )
        nodes, weights = np.polynomial.legendre.leggauss(max(clock.substeps, _SUBSTEPS))
        points = start + (end - start) * (nodes + 1) / 2
        hat = 1 - (points - lookback[:, None, None]) / np.where(reach == 0, 1.0, reach)
        factor = evolution_factor(self.evolution, jnp.expm1(points))
        covered = (np.sign(reach) * (end - start) * weights * hat * factor).sum(axis=(1, 2))
        return power_law * covered / np.abs(reach).sum(axis=(1, 2))

    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        nearest = 0.0 if self.nearest_distance is None else self.nearest_distance
        return self.replaced(nearest_distance=jnp.maximum(nearest, distance))

    @property
    def reach(self) -> float:
        return super().reach if self.evolution is None else self.evolution.z_max()


class Local(Placement):
    """Sources so near that nothing happens on the way. `flux` multiplies their spectrum."""

    is_propagated: ClassVar[bool] = False

    flux: Scalar = parameter(
        unit="1 / (eV km2 sr yr)",
        symbol="J_0",
        kind="power",
        linear=True,
        plausible=(0, 1e3),
        decades=(1e-26, 1e-4),
    )

    @property
    def power(self) -> Scalar:
        return self.flux

    def history(
        self, cosmology: Cosmology, clock: Clock, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return 1 today, and else 0."""
        return jnp.asarray(epochs == clock.steps, float)

    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        return self.replaced(flux=self.flux * (distance == 0))


class Shells(NamedTuple):
    """A source's flux is the sum of its `weights` times the flux of its few `neighbours` among the
    shells, if each of those had all the luminosity."""

    distances: Float[np.ndarray, " shell"]  # luminosity distances
    neighbours: Int[np.ndarray, "source neighbour"]
    weights: Float[np.ndarray, "source neighbour"]

    def matrix(self) -> Float[np.ndarray, "source shell"]:
        """Return each source's weight on every shell."""
        found = np.zeros((len(self.weights), len(self.distances)))
        np.put_along_axis(found, self.neighbours, self.weights, axis=1)
        return found


@lru_cache(maxsize=16)
def shells_of(catalogue: Catalogue, step: float) -> Shells:
    """Return shells `step` dex apart, or at the sources' own distances if those are fewer."""
    distances, shares = catalogue.distance, catalogue.shares[:, None]
    distinct, shell = np.unique(distances, return_inverse=True)
    count = max(math.ceil(math.log10(distinct[-1] / distinct[0]) / step) + 1, 4)
    if len(distinct) <= count:
        return Shells(distinct, shell[:, None], shares)
    nodes = np.geomspace(distinct[0], distinct[-1], count)
    neighbours, weights = cubic_stencil(np.log(nodes), np.log(distances))
    dimming = (nodes[neighbours] / distances[:, None]) ** 2
    return Shells(nodes, neighbours, shares * weights * dimming)


def redshift_at(cosmology: Cosmology, luminosity_distance: Any) -> Array:
    """Return the redshift at a luminosity distance in Mpc."""

    def newton_step(_: int, z: Array) -> Array:
        comoving = cosmology.comoving_distance(z)
        slope = comoving + (1 + z) * cosmology.hubble_distance(z)
        return z - ((1 + z) * comoving - luminosity_distance) / slope

    start = jnp.log1p(luminosity_distance / cosmology.hubble_distance(0.0))
    return jax.lax.fori_loop(0, 6, newton_step, start)


def shell_histories(
    cosmology: Cosmology, clock: Clock, z: Array, distance: Array
) -> Float[Array, "shell epoch"]:
    """Return the emissivity at each epoch of a unit luminosity that is spread over each shell."""
    index, weights = cubic_stencil(jnp.asarray(-clock.lookback[1:]), -jnp.log1p(z))
    volume = 4 * jnp.pi * distance**2 * (1 + z) * cosmology.hubble_distance(z)
    weights *= YEAR / (jnp.asarray(clock.durations)[index + 1] * volume[:, None])
    delta = jnp.zeros((len(z), clock.steps + 1))
    delta = delta.at[np.arange(len(z))[:, None], index + 1].set(weights)
    return jnp.where((z <= clock.z_max)[:, None], delta, jnp.nan)


class Discrete(Placement):
    """Steady sources that share a `luminosity`. Their flux is averaged over the whole sky.

    If they have positions, each is blurred by `blurring` × (10^19 V / R)^`blurring_index`.
    """

    luminosity_e44: Scalar = parameter(unit="erg / s", symbol="L", decades=(1e36, 1e48), **POWER)
    _: KW_ONLY
    blurring: Scalar | None = parameter(
        None, range=(2, 90), unit="deg", symbol=r"\delta_0", limits=NOT_NEGATIVE, step=1.0,
        plausible=(0, 1e4), angular=True,
    )  # fmt: skip
    blurring_index: Scalar | None = parameter(
        None, range=(0, 2), symbol=r"\beta_\delta", step=0.1, plausible=(0, 4), angular=True
    )

    has_default_blurring: bool = eqx.field(
        static=True, default=False, init=False, repr=False, compare=False
    )

    def __check_init__(self) -> None:
        if self.has_directions and self.blurring is None:
            object.__setattr__(self, "has_default_blurring", True)
        for key, default in _BLURRING.items():
            if self.has_directions and getattr(self, key) is None:
                object.__setattr__(self, key, default)
            if not self.has_directions and getattr(self, key) is not None:
                raise InputError(f"a source without a position has no {key}. Give its ra and dec.")

    @property
    def power(self) -> Scalar:
        return self.luminosity_e44

    @abc.abstractmethod
    def members(self, cosmology: Cosmology) -> tuple[Array, np.ndarray]:
        """Return each source's comoving distance in Mpc, and its share of the luminosity."""


class Single(Discrete):
    """One source, at a comoving `distance` or else a `redshift`. It may have a position."""

    _: KW_ONLY
    ra: float | None = option(None, unit="deg")
    dec: float | None = option(None, unit="deg")
    distance: Scalar | None = parameter(None, range=around, unit="Mpc", symbol="d", positive=True)
    redshift: Scalar | None = parameter(None, range=around, symbol="z", positive=True)

    def __check_init__(self) -> None:
        given = [angle for angle in (self.ra, self.dec) if angle is not None]
        if len(given) == 1 or not all(isinstance(angle, int | float) for angle in given):
            raise InputError("a position is an ra and a dec. Give both, as numbers of degrees.")
        if given:
            check_positions(self.ra, self.dec, "source")

    def position(self, cosmology: Cosmology) -> tuple[Any, Any]:
        """Return its redshift, and its comoving distance in Mpc."""
        if self.redshift is None:
            return cosmology.redshift(self.nearest), self.distance
        return self.redshift, cosmology.comoving_distance(self.redshift)

    @property
    def nearest(self) -> Any:
        return self.distance if self.redshift is None else self.redshift * HUBBLE_DISTANCE

    @property
    def has_directions(self) -> bool:
        return self.ra is not None

    @property
    def sky(self) -> Sky:
        ra, dec = np.array([[self.ra], [self.dec]], float)
        return Sky(ra, dec, (), np.ones((1, 1)), np.ones(1))

    def members(self, cosmology: Cosmology) -> tuple[Array, np.ndarray]:
        return jnp.atleast_1d(self.position(cosmology)[1]), np.ones(1)

    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        is_beyond = self.position(cosmology)[1] > distance
        return self.replaced(luminosity_e44=self.luminosity_e44 * is_beyond)

    def shell_histories(self, cosmology: Cosmology, clock: Clock) -> Float[Array, "1 epoch"]:
        return shell_histories(cosmology, clock, *jnp.atleast_1d(*self.position(cosmology)))

    def history(
        self, cosmology: Cosmology, clock: Clock, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return the emissivity at each epoch of a luminosity that is spread over a thin shell."""
        return self.shell_histories(cosmology, clock)[0, epochs]

    def check_distance(self, cosmology: Cosmology, z_max: float) -> None:
        least = LEAST_DISTANCE / HUBBLE_DISTANCE
        if self.redshift is None:
            super().check_distance(cosmology, z_max)
        elif not least <= (redshift := float(np.asarray(self.redshift))) < z_max:
            raise InputError(
                f"a redshift of {redshift:g} is not between {least:.1e} and z_max = {z_max:g}."
            )


def _as_catalogue(given: Any) -> Catalogue:
    if isinstance(given, Catalogue):
        return given
    keys = dict(given) if isinstance(given, Mapping) else {"file": given}
    if "file" not in keys or keys.keys() - {"file", "columns"}:
        raise InputError(
            f"catalogue is {given!r:.60}. Give a name, a path, a table, a uj.Catalogue, or a dict "
            'of a "file" and its "columns".'
        )
    columns = keys.get("columns")
    return load_catalogue(keys["file"], Hint(columns and tuple(columns)))


class Listed(Discrete):
    """The sources of a catalogue."""

    catalogue: Catalogue = eqx.field(static=True, converter=_as_catalogue)  # type: ignore[misc]
    _left_out_within: Array | None = eqx.field(default=None, init=False, repr=False)
    # The cosmology in which the catalogue's redshifts have its distances
    _reference: tuple[float, ...] = eqx.field(default=(), static=True, init=False, repr=False)

    @property
    def has_directions(self) -> bool:
        return True

    @property
    def nearest(self) -> float:
        return float(self.catalogue.distance.min())

    @property
    def sky(self) -> Sky:
        listed, weights = self.catalogue, shells_of(self.catalogue, _SKY_STEP).matrix()
        return Sky(listed.ra, listed.dec, listed.names, weights, listed.shares / listed.distance**2)

    def members(self, cosmology: Cosmology) -> tuple[Array, np.ndarray]:
        return self._located(self.catalogue.distance, cosmology)[1], self.catalogue.shares

    def in_cosmology(self, cosmology: Cosmology) -> Self:
        if is_traced(cosmology) or not (self.catalogue.h0 or self.catalogue.redshift is not None):
            return self
        reference = tuple(map(float, jax.tree.leaves(cosmology)))
        return self.replaced(catalogue=self.catalogue.in_cosmology(cosmology), _reference=reference)

    def _located(self, distances: np.ndarray, cosmology: Cosmology) -> tuple[Array, Array]:
        """Return the redshifts and the comoving distances at some of the catalogue's distances."""
        if self.catalogue.redshift is not None:  # which stay, whatever a fit makes of the cosmology
            z = redshift_at(Cosmology(*self._reference), distances)
            return z, cosmology.comoving_distance(z)
        scaled: Any = distances * (self.catalogue.h0 / cosmology.h0 if self.catalogue.h0 else 1.0)
        z = redshift_at(cosmology, scaled)
        return z, scaled / (1 + z)

    def _histories(self, shells: Shells, cosmology: Cosmology, clock: Clock) -> Array:
        return shell_histories(cosmology, clock, *self._located(shells.distances, cosmology))

    def beyond(self, distance: Array, cosmology: Cosmology) -> Self:
        return self.replaced(_left_out_within=distance)

    def shell_histories(self, cosmology: Cosmology, clock: Clock) -> Float[Array, "shell epoch"]:
        return self._histories(shells_of(self.catalogue, _SKY_STEP), cosmology, clock)

    def history(
        self, cosmology: Cosmology, clock: Clock, epochs: Int[np.ndarray, " epoch"]
    ) -> Float[Array, " epoch"]:
        """Return the emissivity at each epoch of all its sources together."""
        shells = shells_of(self.catalogue, _FLUX_STEP)
        if self._left_out_within is None:
            weights: Any = np.bincount(
                shells.neighbours.ravel(), shells.weights.ravel(), len(shells.distances)
            )
        else:
            is_kept = self.members(cosmology)[0] > self._left_out_within
            weights = jnp.zeros(len(shells.distances))
            weights = weights.at[shells.neighbours].add(shells.weights * is_kept[:, None])
        return (weights[:, None] * self._histories(shells, cosmology, clock)[:, epochs]).sum(axis=0)

    def check_distance(self, cosmology: Cosmology, z_max: float) -> None:
        listed, farthest = self.catalogue, float((1 + z_max) * cosmology.comoving_distance(z_max))
        is_reached = (listed.distance >= LEAST_DISTANCE) & (listed.distance < farthest)
        if not is_reached.all():
            place = is_reached.argmin()
            raise InputError(
                f'"{listed.names[place]}" is at {listed.distance[place]:g} Mpc, which is not '
                f"between {LEAST_DISTANCE} Mpc and z_max = {z_max:g}, at a luminosity distance of "
                f"{farthest:.0f} Mpc. Check the unit of the distances, or raise z_max."
            )
