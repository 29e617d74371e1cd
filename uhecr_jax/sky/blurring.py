"""The sky of the sources that have positions: their flux in any direction, and draws from it.

A source is blurred by a Fisher distribution of concentration κ. All that depends on positions is
tabulated for a few fixed κ, the kernels. Any other κ is an interpolation between the kernels, so
the cost of a deviance does not grow with the sources.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.core.declaration import Declaration
from uhecr_jax.core.interpolation import lagrange_basis
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.sphere import angles_of, unit_vectors
from uhecr_jax.data.observatory import Observatory
from uhecr_jax.parameters import names
from uhecr_jax.parameters.names import Values
from uhecr_jax.sources.placement import Sky
from uhecr_jax.sources.source import Source

NARROWEST = 0.1  # degrees: directions are published no more exactly
DECLINATIONS = np.linspace(-90, 90, 3601)  # at which an exposure is tabulated
# The kernels are this far apart in asinh(κ / 2), and eight of them give any other within 1e-4 of
# its peak. The first four have a negative κ, so that isotropy is an interpolation too.
_STEP, _REACH = 0.25, 4
_KERNELS = math.ceil(math.asinh(math.radians(NARROWEST) ** -2 / 2) / _STEP) + 2 * _REACH
KAPPAS = 2 * np.sinh(_STEP * (np.arange(_KERNELS) - _REACH + 0.5))
_HIGHEST_ORDER = 720  # of the Legendre series of an exposure


def concentration(law: tuple[Any, ...], lg_rigidity: Any) -> Array:
    """Return κ = 1 / δ², for δ = blurring × (10^19 V / R)^index in degrees."""
    blurring, index = law
    width = blurring * 10 ** (index * (19 - lg_rigidity))
    return 1 / (math.radians(1) ** 2 * jnp.sqrt(width**4 + NARROWEST**4))


def kernel_weights(kappa: Array) -> Float[Array, "... kernel"]:
    """Return the weights with which the kernels sum to the distribution of each κ."""
    return _around(jnp.arcsinh(kappa / 2) / _STEP + _REACH - 0.5)


def _lagrange(place: Array) -> Float[Array, "... kernel"]:
    """Return the weights of the kernels round a fractional index, and zero for all others."""
    first = jnp.floor(place) + 1 - _REACH
    # A blend of the polynomials round its two neighbours has no kink, on which a fit could stall.
    nodes, ends = np.arange(2.0 * _REACH - 1), [(0, 0)] * place.ndim
    below = jnp.pad(lagrange_basis(nodes, place - first), [*ends, (0, 1)])
    above = jnp.pad(lagrange_basis(nodes + 1, place - first), [*ends, (1, 0)])
    near = below + (place - jnp.floor(place))[..., None] * (above - below)
    padded = jnp.pad(near, [*ends, (1, 1)])
    index = (np.arange(_KERNELS) + 1 - first[..., None]).astype(int).clip(0, 2 * _REACH + 1)
    weights = jnp.take_along_axis(padded, index, axis=-1, mode="promise_in_bounds")
    return weights + 0 * place[..., None]  # an index would hide a NaN


_around = jax.custom_jvp(_lagrange)


@_around.defjvp
def _with_slope(place: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    # The slopes are made going forwards, because the transpose of an index is slow.
    weights, slopes = jax.jvp(_lagrange, place, (jnp.ones_like(*place),))
    return weights, slopes * change[0][..., None]


def kernels(cosine: Float[Array, " source"]) -> Float[Array, "kernel source"]:
    """Return each kernel's density at some angles from its centre, over its mean on the sky."""
    kappa = KAPPAS[:, None]
    return jnp.exp(kappa * (cosine - 1)) * (-2 * kappa / np.expm1(-2 * kappa))


def damping(degrees: np.ndarray) -> Float[np.ndarray, "kernel degree"]:
    """Return the factor by which each kernel multiplies the harmonics of some degrees."""
    from scipy.special import ive  # slow to import

    kappa = KAPPAS[:, None]
    return np.sign(kappa) ** degrees * ive(degrees + 0.5, abs(kappa)) / ive(0.5, abs(kappa))


@lru_cache(maxsize=4)
def exposed(observatory: Observatory | None) -> Float[np.ndarray, "kernel declination"]:
    """Return the mean relative exposure under each kernel, round each of `DECLINATIONS`."""
    if observatory is None:
        return np.ones((_KERNELS, len(DECLINATIONS)))
    orders = np.arange(_HIGHEST_ORDER + 1)
    legendre = np.polynomial.legendre.legvander(np.sin(np.radians(DECLINATIONS)), _HIGHEST_ORDER)
    exposure = (observatory.exposure(DECLINATIONS) * np.cos(np.radians(DECLINATIONS))) @ legendre
    return (damping(orders) * (2 * orders + 1) * exposure / exposure[0]) @ legendre.T


def draw_around(key: Array, ra: Array, dec: Array, kappa: Array) -> Float[Array, "event 3"]:
    """Return a unit vector from the Fisher distribution round each position."""
    depth, turn = jax.random.uniform(key, (2, len(kappa)), float)
    versine = (-jnp.log1p(depth * jnp.expm1(-2 * kappa)) / kappa).clip(0, 2)[:, None]
    sine, turn = jnp.sqrt(versine * (2 - versine)), 2 * jnp.pi * turn[:, None]
    east, north = unit_vectors(ra + 90, 0 * dec, jnp), unit_vectors(ra, dec + 90, jnp)
    sideways = jnp.cos(turn) * east + jnp.sin(turn) * north
    return (1 - versine) * unit_vectors(ra, dec, jnp) + sine * sideways


_SOURCES_AT_ONCE, _DIRECTIONS_AT_ONCE = 64, 64  # whose kernels then stay in a core's cache
_MOST_TRIES = 2000  # to draw a direction that the observatory sees


class Arriving(NamedTuple):
    """∫ J dE in each bin, averaged over the sky, and how much each population is blurred.

    The flux of the shells comes in parts of one rigidity, such as its charges.
    """

    isotropic: Float[Array, " bin"]
    by_shell: Float[Array, "shell part bin"]
    kappa: Float[Array, "population part bin"]
    bending: Float[Array, "part bin"]  # by the Galaxy's field, over that at 10^19 V


class _Placed(eqx.Module):
    """One population. `angular` holds its blurring and then its index, by their names."""

    ra: Float[Array, " source"]
    dec: Float[Array, " source"]
    weights: Float[Array, "source shell"]
    angular: tuple[Any, ...]
    declared: tuple[tuple[str, Declaration], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, source: Source) -> "_Placed":
        sky, leaves = source.placement.sky, names.leaves({source.name: source.placement}).values()
        angular = [leaf for leaf in leaves if leaf.declared.angular]
        return cls(
            jnp.asarray(sky.ra),
            jnp.asarray(sky.dec),
            jnp.asarray(sky.weights),
            tuple(jnp.asarray(leaf.stored, float) for leaf in angular),
            tuple((leaf.name, leaf.declared) for leaf in angular),
        )

    def with_values(self, values: Values) -> Self:
        angular = tuple(
            jnp.asarray(about.checked(about.stored(values[name], name), name), float)
            if name in values
            else held
            for (name, about), held in zip(self.declared, self.angular, strict=True)
        )
        return eqx.tree_at(lambda tree: tree.angular, self, angular)

    def table(self, direction: Float[Array, "3"]) -> Float[Array, "shell kernel"]:
        count = len(self.ra)
        size = min(count, _SOURCES_AT_ONCE)
        sources = unit_vectors(self.ra, self.dec, jnp), self.weights
        in_parts = [
            jnp.pad(table, ((0, -count % size), (0, 0))).reshape(-1, size, table.shape[1])
            for table in sources
        ]

        def add(total: Array, part: list[Array]) -> tuple[Array, None]:
            by_kernel = kernels((part[0] * direction).sum(axis=1))
            return total + jnp.matmul(by_kernel, part[1], precision="highest"), None

        nothing = jnp.zeros((_KERNELS, self.weights.shape[1]))
        return jax.lax.scan(add, nothing, in_parts)[0].T


class BlurredSky(Module):
    """All the populations that have positions. Their shells follow one another."""

    populations: tuple[_Placed, ...]

    @classmethod
    def of(cls, sources: Sequence[Source]) -> "BlurredSky":
        """Return the sky of those among these sources."""
        return cls(
            tuple(_Placed.of(source) for source in sources if source.placement.has_directions)
        )

    @property
    def shells(self) -> int:
        """The number of shells of all the populations."""
        return sum(placed.weights.shape[1] for placed in self.populations)

    @property
    def entries(self) -> int:
        """The numbers that a `table` holds for each direction."""
        return self.shells * _KERNELS

    def with_values(self, values: Values) -> Self:
        """Return the sky with any blurring that is among these values."""
        return self.replaced(
            populations=tuple(placed.with_values(values) for placed in self.populations)
        )

    def arriving(self, seen: Float[Array, "origin weight bin"], lg_energy: Any) -> Arriving:
        """Return the flux by shell and charge from a window's, in bins with these true centres."""
        lg_rigidity = jnp.asarray(lg_energy) - np.log10(np.arange(1, seen.shape[1]))[:, None]
        seen = jnp.where(seen < 0, 0.0, seen)  # on a cliff, as in a `Flux`
        return self.in_parts(seen[0, 0], seen[1:, 1:], lg_rigidity)

    def in_parts(self, isotropic: Array, by_shell: Array, lg_rigidity: Array) -> Arriving:
        """Return the flux whose parts have these rigidities."""
        kappa = self.concentrations(lg_rigidity)
        return Arriving(isotropic, by_shell, kappa, self.bending(lg_rigidity))

    def bending(self, lg_rigidity: Any) -> Array:
        """Return 10^19 V / R, times the scale of the Galaxy's field."""
        return jnp.zeros_like(lg_rigidity)

    def concentrations(self, lg_rigidity: Any) -> Float[Array, "population ..."]:
        """Return each population's κ at some rigidities."""
        kappa = [concentration(placed.angular, lg_rigidity) for placed in self.populations]
        return jnp.array(kappa).reshape(len(kappa), *lg_rigidity.shape)

    def factors(self, arriving: Arriving) -> Any:
        """Return the factors on a `table` that give each bin's flux from these sources."""
        parts = [
            jnp.einsum("kzb,zbm->bkm", flux, kernel_weights(kappa), precision="highest")
            for flux, kappa in zip(
                self._by_population(arriving.by_shell), arriving.kappa, strict=True
            )
        ]
        bins = len(arriving.isotropic)
        return jnp.hstack([jnp.zeros((bins, 0)), *(part.reshape(bins, -1) for part in parts)])

    def table(self, ra: Array, dec: Array) -> Any:
        """Return each shell's each kernel in some directions, which are its first axis."""
        return _table(self, unit_vectors(ra, dec, jnp), None)

    def at(self, table: Any, factors: Any, place: int) -> Float[Array, " direction"]:
        """Return the flux from these sources in one bin, in the directions of a table."""
        return jnp.matmul(table, factors[place], precision="highest")

    def mapped(self, ra: Array, dec: Array, factors: Any) -> Float[Array, "direction bin"]:
        """Return that flux in every bin, in more directions than a table could hold."""
        return _table(self, unit_vectors(ra, dec, jnp), factors)

    def means(self, arriving: Arriving, factors: Any, exposed: Any) -> Float[Array, " bin"]:
        """Return its mean over the directions of an isotropic flux's events."""
        return jnp.matmul(factors, exposed, precision="highest")

    def coarse(self, tables: Any) -> tuple[Self, Any]:
        """Return a quicker sky and its tables, good enough to find a minimum's basin."""
        return self, tables

    def whole(self, arriving: Arriving) -> Float[Array, " bin"]:
        """Return its mean over the sky."""
        shares = jnp.concatenate([jnp.zeros(0), *(p.weights.sum(axis=0) for p in self.populations)])
        return (shares[:, None] * arriving.by_shell.sum(axis=1)).sum(axis=0).clip(min=0)

    def mean_exposure(self, exposed: Any, lg_rigidity: Any) -> Float[Array, "shell ..."]:
        """Return the factor by which an observatory sees each shell's flux at some rigidities."""
        weights = map(kernel_weights, self.concentrations(lg_rigidity))
        pairs = zip(self._by_population(exposed.reshape(self.shells, -1)), weights, strict=True)
        return jnp.concatenate(
            [jnp.tensordot(*pair, (1, -1), precision="highest") for pair in pairs]
        )

    def by_source(self, arriving: Arriving) -> list[Float[Array, "source charge bin"]]:
        """Return the flux of each population's each source."""
        return [
            jnp.tensordot(placed.weights, flux, 1, precision="highest").clip(min=0)
            for placed, flux in zip(
                self.populations, self._by_population(arriving.by_shell), strict=True
            )
        ]

    def draw(
        self, key: Array, arriving: Arriving, bins: Int[np.ndarray, " event"], exposure: Array
    ) -> Float[Array, "event 2"]:
        """Return the ra and dec of events in these bins, or NaN if next to no flux is seen.

        `exposure` is tabulated at `DECLINATIONS`.
        """
        count, charges = len(arriving.isotropic), arriving.by_shell.shape[1]
        # A component is the isotropic flux, or else one charge from one source.
        fluxes = [
            arriving.isotropic[None],
            *(f.reshape(-1, count) for f in self.by_source(arriving)),
        ]
        cumulative = jnp.cumsum(jnp.concatenate(fluxes), axis=0)
        cumulative = (cumulative / cumulative[-1] + 2 * np.arange(count)).T.ravel()
        ra, dec = (
            jnp.concatenate([jnp.zeros(1), *(getattr(placed, name) for placed in self.populations)])
            for name in ("ra", "dec")
        )
        sizes = [1, *(len(placed.ra) for placed in self.populations)]
        population = jnp.repeat(np.arange(len(sizes)), np.array(sizes), total_repeat_length=len(ra))
        kappa = jnp.pad(arriving.kappa, ((1, 0), (0, 1), (0, 0)), constant_values=1e-9)

        def try_again(state: tuple[Array, int]) -> tuple[Array, int]:
            found, tries = state
            choosing, blurring, seeing = jax.random.split(jax.random.fold_in(key, tries), 3)
            place = 2 * bins + jax.random.uniform(choosing, bins.shape, float)
            component = cumulative.searchsorted(place, side="right") % (len(cumulative) // count)
            source, charge = jnp.divmod(component + charges - 1, max(charges, 1))
            source = jnp.where(component == 0, 0, source)
            chosen = kappa[population[source], charge, bins]
            angles = angles_of(draw_around(blurring, ra[source], dec[source], chosen), jnp)
            # Interpolation alone would let an event lie just beyond the edge of the exposure.
            edge = (angles[1] + 90) / 180 * (len(exposure) - 1)
            is_inside = exposure[jnp.stack([jnp.floor(edge), jnp.ceil(edge)]).astype(int)].all(
                axis=0
            )
            chance = is_inside * jnp.interp(angles[1], DECLINATIONS, exposure)
            is_seen = jax.random.uniform(seeing, bins.shape, float) * exposure.max() < chance
            is_new = jnp.isnan(found) & is_seen[:, None]
            return jnp.where(is_new, jnp.stack(angles, axis=1), found), tries + 1

        def is_lacking(state: tuple[Array, int]) -> Array:
            is_possible = jnp.isfinite(cumulative).all()
            return jnp.isnan(state[0]).any() & (state[1] < _MOST_TRIES) & is_possible

        return jax.lax.while_loop(is_lacking, try_again, (jnp.full((len(bins), 2), jnp.nan), 0))[0]

    def _by_population(self, by_shell: Array) -> list[Array]:
        ends = np.cumsum([placed.weights.shape[1] for placed in self.populations], dtype=int)
        return jnp.split(by_shell, ends)[:-1]


def exposed_to(
    observatory: Observatory | None, skies: Sequence[Sky]
) -> Float[np.ndarray, " shell*kernel"]:
    """Return the mean of their sky's `table` over the directions of an isotropic flux's events."""
    found, by_kernel = [np.zeros(0)], exposed(observatory)
    for sky in skies:
        by_source = np.array([np.interp(sky.dec, DECLINATIONS, row) for row in by_kernel])
        found.append((by_source @ sky.weights).T.ravel())
    return np.concatenate(found)


@jax.jit
def _table(sky: BlurredSky, directions: Array, factors: Array | None) -> Array:
    if not sky.populations:
        return jnp.zeros((len(directions), *((0,) if factors is None else factors.shape[:-1])))

    def at(direction: Array) -> Array:
        row = jnp.concatenate([placed.table(direction).ravel() for placed in sky.populations])
        return row if factors is None else jnp.matmul(factors, row, precision="highest")

    return jax.lax.map(at, directions, batch_size=_DIRECTIONS_AT_ONCE)
