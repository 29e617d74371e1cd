"""The flux at Earth in bins of energy: from the whole sky, an observatory's, or one direction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.sphere import check_positions
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.data.observatory import Observatory, as_observatory
from uhecr_jax.model.model import Model
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY
from uhecr_jax.physics.nuclei import (
    AUGER_GROUPS,
    BY_MASS,
    ELEMENTS,
    HEAVIEST,
    IRON,
    Nucleus,
    lg_rest_energy,
)
from uhecr_jax.physics.tabulated import increasing
from uhecr_jax.response.direct import density_by_origin
from uhecr_jax.sky.blurring import Arriving, BlurredSky
from uhecr_jax.sky.lensed import exposed_in, lens_in, sky_of
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.solve import Density, lg_rigidities, solve

MASS_GROUPS = ((1, 1), (2, 4), (5, 22), (23, 38), (39, HEAVIEST.mass))
# Pictures show what is heavier than iron apart, if there is any.
SHOWN_GROUPS = (*MASS_GROUPS[:-1], (39, IRON.mass), (IRON.mass + 1, HEAVIEST.mass))
_RIGIDITY_STEP = 0.04  # dex


def shared_in_ln_a(masses: ArrayLike, nodes: Sequence[int]) -> Float[np.ndarray, "node mass"]:
    """Return the weights that share each mass between its two neighbours, linearly in ln A."""
    return np.array([np.interp(np.log(masses), np.log(nodes), unit) for unit in np.eye(len(nodes))])


class Flux(Module):
    """Flux in 1 / (eV km² sr yr), averaged over each bin.

    Args:
        by_mass: A row for each mass number.
        masses: Those mass numbers.
        lg_edges: The edges of the bins, in lg(E / eV).
        of_isotopes: A row for each isotope, unless each mass number has only its usual one.
        isotopes: Those isotopes.
    """

    by_mass: Float[Array, "mass bin"]
    masses: tuple[int, ...] = eqx.field(static=True)
    lg_edges: tuple[float, ...] = eqx.field(static=True)
    of_isotopes: Float[Array, "isotope bin"] | None = None
    isotopes: tuple[Nucleus, ...] = eqx.field(static=True, default=())

    @property
    def by_isotope(self) -> dict[str, Float[Array, " bin"]]:
        """The flux by names like "Be-10", from the lightest up. Neutrons count as "H-1"."""
        return {nucleus.name: flux for nucleus, flux in self._by_nucleus().items()}

    @property
    def by_charge(self) -> dict[int, Float[Array, " bin"]]:
        """The flux of each element, by its charge."""
        found: dict[int, Array] = {}
        for nucleus, flux in self._by_nucleus().items():
            found[nucleus.charge] = found.get(nucleus.charge, 0.0) + flux
        return dict(sorted(found.items()))

    @property
    def total(self) -> Float[Array, " bin"]:
        """The all-particle flux."""
        return self.by_mass.sum(axis=-2)

    def group(self, lightest: int, heaviest: int) -> Float[Array, " bin"]:
        """Return the flux of the mass numbers in a range, both ends included."""
        return self._summed(self.by_mass, lightest, heaviest)

    def share(self, lightest: int, heaviest: int) -> Float[Array, " bin"]:
        """Return that group's share of the flux, and zero in an empty bin."""
        return self._summed(self._shares(), lightest, heaviest)

    def ln_a_moments(self) -> tuple[Float[Array, " bin"], Float[Array, " bin"]]:
        """Return the mean and the variance of ln A in each bin, and zeros in an empty one."""
        ln_a, shares = jnp.log(jnp.array(self.masses, float))[:, None], self._shares()
        mean = (shares * ln_a).sum(axis=-2)
        return mean, (shares * (ln_a - mean[..., None, :]) ** 2).sum(axis=-2)

    def mass_fractions(self, groups: Sequence[str] = AUGER_GROUPS) -> dict[str, Array]:
        """Return the share of each of H, He, N and Fe, as a fit of Xmax distributions finds it.

        Each mass number is shared between its two neighbours among `groups`, linearly in ln A.
        What is heavier than the last group counts with it.
        """
        if not groups or set(groups) - set(ELEMENTS):
            raise InputError(f"groups is {groups!r}. Choose from: {', '.join(ELEMENTS)}.")
        chosen = {name: mass for name, mass in ELEMENTS.items() if name in groups}
        weights = shared_in_ln_a(self.masses, [*chosen.values()])[..., None]
        by_group = (self._shares()[..., None, :, :] * weights).sum(axis=-2)
        return dict(zip(chosen, jnp.unstack(by_group, axis=-2), strict=True))

    def _by_nucleus(self) -> dict[Nucleus, Array]:
        nuclei = self.isotopes or [BY_MASS[mass] for mass in self.masses]
        rows = jnp.unstack(self.by_mass if self.of_isotopes is None else self.of_isotopes, axis=-2)
        return {nucleus: rows[nuclei.index(nucleus)] for nucleus in sorted(nuclei)}

    def _summed(self, by_mass: Array, lightest: int, heaviest: int) -> Array:
        inside = [lightest <= mass <= heaviest for mass in self.masses]
        return (by_mass * np.array(inside)[:, None]).sum(axis=-2)

    def _shares(self) -> Float[Array, "mass bin"]:
        return over_total(self.by_mass, self.by_mass.sum(axis=-2, keepdims=True))


def over_total(parts: Array, total: Array) -> Array:
    """Return parts of a flux over the whole, and zero in an empty bin."""
    # Both are first divided by the total as a constant, so that the gradient squares only 1.
    size = jax.lax.stop_gradient(total)
    is_filled = ~(size <= 1e3 * jnp.finfo(size.dtype).tiny)
    scale = jnp.where(is_filled, 1 / size, 0.0)
    return parts * scale / jnp.where(is_filled, total * scale, 1.0)


def bin_weights(
    grid: Grid, masses: Sequence[int], lg_low: np.ndarray, lg_high: np.ndarray
) -> Float[np.ndarray, "mass bin node cell"]:
    """Return the weights that turn a density into ∫ J dE over each bin, per km² sr yr."""
    lg_mass = lg_rest_energy(masses)[:, None]
    grid.require(lg_low - lg_mass)
    inside = grid.integral_above(lg_low - lg_mass) - grid.integral_above(lg_high - lg_mass)
    return INTENSITY_PER_DENSITY * inside


def _cell_weights(density: Density, lg_edges: np.ndarray) -> tuple[Any, Any]:
    """Return the cells that each nucleus's bins touch, and the weights that give ∫ J dE there."""
    lg_gamma = lg_edges - lg_rest_energy(density.masses)[:, None]
    density.grid.require(lg_gamma)
    cells, weights = density.grid.integral_between(lg_gamma[:, :-1], lg_gamma[:, 1:])
    return cells, INTENSITY_PER_DENSITY * weights


@jax.jit
def _integrals(
    values: Float[Array, "... nucleus node cell"],
    cells: Int[Array, "nucleus bin touched"],
    weights: Float[Array, "nucleus bin touched node"],
) -> Float[Array, "... nucleus bin"]:
    nuclei = np.arange(len(cells))[:, None, None]
    return (values.swapaxes(-1, -2)[..., nuclei, cells, :] * weights).sum(axis=(-2, -1))


def binned(density: Density, lg_edges: ArrayLike) -> Flux:
    """Return the flux of a density, in the bins between these lg(E / eV)."""
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    number = _integrals(density.values, *_cell_weights(density, edges))
    # Where a flux ends abruptly the polynomials dip below zero, by a tiny share of its peak.
    by_row = jnp.where(number < 0, 0.0, number) * (1 / np.diff(10**edges))
    nuclei = density.nuclei
    if all(BY_MASS.get(nucleus.mass) == nucleus for nucleus in nuclei):
        return Flux(by_row, density.masses, tuple(edges.tolist()))
    masses = tuple(dict.fromkeys(density.masses))
    is_isobar = np.equal.outer(masses, density.masses).astype(by_row.dtype)
    by_mass = jnp.matmul(is_isobar, by_row, precision="highest")
    return Flux(by_mass, masses, tuple(edges.tolist()), by_row, nuclei)


def flux(
    model: Model, lg_edges: ArrayLike, observatory: Any = None, declination: Any = None
) -> Flux:
    """Return a model's flux at Earth, in 1 / (eV km² sr yr).

    Args:
        model: The sources and their propagation.
        lg_edges: The edges of the bins, in lg(E / eV).
        observatory: A name such as "auger", or an `Observatory`. The flux is then averaged with its
            exposure, and otherwise over the whole sky. Only sources with positions differ.
        declination: The lowest and the highest that count for that observatory, in degrees.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> source = uj.Population("a", gamma=2.0, lg_rigidity_cutoff=19.0, fractions={"N": 1.0})
        >>> flux = uj.flux(uj.Model(source, lg_energy_min=18.5), [19.0, 19.1, 19.2])
        >>> flux.total.shape, bool(flux.group(5, 22)[0] > flux.group(2, 4)[0])
        ((2,), True)
    """
    observatory = as_observatory(observatory, declination)
    return binned(density_as_seen(model.resolved(), observatory), lg_edges)


def density_as_seen(
    model: Model, observatory: Observatory | None = None, factors: Array | None = None
) -> Density:
    """Return the density behind any lens and exposure. `factors` are as in `Model.injection`."""
    if model.has_positions and (observatory is not None or lens_in(model) is not None):
        by_origin = density_by_origin(model, factors)
        return _as_seen(by_origin, sky_of(model), exposed_in(model, observatory))
    return model.density() if factors is None else _density_of(model, factors)


@jax.jit
def _density_of(model: Model, factors: Float[Array, " injected"]) -> Density:
    return solve(model.propagation, model.tables(), model.injection(factors))


@jax.jit
def _as_seen(by_origin: Density, sky: BlurredSky, exposed: Any) -> Density:
    lg_rigidity = lg_rigidities(by_origin.nuclei, by_origin.grid.lg_gamma)
    isotropic, shells = by_origin.values[0], by_origin.values[1:]
    seen = (shells * sky.mean_exposure(exposed, lg_rigidity)).sum(axis=0)
    return by_origin.replaced(values=isotropic + seen)


def checked_masses(masses: Sequence[int] | None, heaviest: int) -> tuple[int, int]:
    """Return the lightest and the heaviest mass number that count; by default, all."""
    lightest, most = (1, HEAVIEST.mass) if masses is None or len(masses) != 2 else masses
    is_pair = masses is None or (len(masses) == 2 and all(mass == int(mass) for mass in masses))
    if not (is_pair and 1 <= lightest <= most and lightest <= heaviest):
        raise InputError(
            f"masses is {list(masses or ())}. Give the lightest and the heaviest mass number, in "
            f"that order. Those from 1 to {heaviest} arrive."
        )
    return int(lightest), int(most)


class Seen(NamedTuple):
    """A model's sky, and what arrives in some bins of energy."""

    sky: BlurredSky
    arriving: Arriving

    @classmethod
    def of(cls, model: Model, edges: np.ndarray) -> "Seen":
        """Each node of the grid is blurred as its own rigidity is, so the bins do not matter."""
        model = model.resolved()
        by_origin = density_by_origin(model)
        cells, weights = _cell_weights(by_origin, edges)
        nodes = lg_rigidities(by_origin.nuclei, by_origin.grid.lg_gamma)
        lg_rigidity, shared = _as_parts(_in_bins(nodes, cells), np), None
        if lens_in(model) is not None:  # a ray for each node would be too many
            lg_rigidity, shared = _fewer_rigidities(lg_rigidity)
        sky = sky_of(model, lg_rigidity)
        return cls(sky, _arriving(by_origin.values, sky, cells, weights, lg_rigidity, shared))

    @jax.jit
    def mean(self) -> Float[Array, " bin"]:
        """Return ∫ J dE in each bin, averaged over the sky."""
        return self.arriving.isotropic + self.sky.whole(self.arriving)

    @jax.jit
    def towards(self, ra: Any, dec: Any) -> Float[Array, "direction bin"]:
        """Return ∫ J dE in each bin."""
        angles = jnp.asarray(ra, float), jnp.asarray(dec, float)
        blurred = self.sky.mapped(*angles, self.sky.factors(self.arriving))
        return self.arriving.isotropic + blurred.clip(min=0)


def _in_bins(at_nodes: Any, cells: Any) -> Float[Array, "... nucleus bin touched node"]:
    return at_nodes.swapaxes(-1, -2)[..., np.arange(len(cells))[:, None, None], cells, :]


def _as_parts(table: Any, xp: Any = jnp) -> Float[Any, "... part bin"]:
    return xp.moveaxis(table, -3, -1).reshape(*table.shape[:-4], -1, table.shape[-3])


def _fewer_rigidities(lg_rigidity: Float[np.ndarray, "part bin"]) -> tuple[np.ndarray, np.ndarray]:
    """Return falling rigidities in equal steps, and each part's share in each of them."""
    highest, spans = lg_rigidity.max(axis=0), np.ptp(lg_rigidity, axis=0)
    steps = _RIGIDITY_STEP * np.arange(int(spans.max() / _RIGIDITY_STEP) + 4)
    index, weights = cubic_stencil(steps, highest - lg_rigidity)
    shared = np.zeros((*lg_rigidity.shape, len(steps)))
    np.put_along_axis(shared, index, weights, axis=-1)
    return highest - steps[:, None], shared


@jax.jit
def _arriving(
    by_origin: Float[Array, "origin nucleus node cell"],
    sky: BlurredSky,
    cells: Int[Array, "nucleus bin touched"],
    weights: Float[Array, "nucleus bin touched node"],
    lg_rigidity: Array,
    shared: Float[Array, "part bin fewer"] | None,
) -> Arriving:
    fluxes = by_part = _as_parts(_in_bins(by_origin, cells) * weights)
    if shared is not None:
        by_part = jnp.einsum("opb,pbf->ofb", fluxes, shared, precision="highest")
    return sky.in_parts(fluxes[0].sum(axis=0).clip(min=0), by_part[1:], lg_rigidity)


def sky_flux(
    model: Model, lg_edges: ArrayLike, ra: ArrayLike, dec: ArrayLike
) -> Float[Array, "*direction bin"]:
    """Return the flux from some directions, in 1 / (eV km² sr yr). Its mean is `flux(...).total`.

    Args:
        model: The sources and their propagation. Sources without positions are isotropic.
        lg_edges: The edges of the bins, in lg(E / eV).
        ra: Right ascensions, in degrees.
        dec: Declinations.
    """
    edges = increasing(lg_edges, "lg_edges", LG_EV)
    ra, dec = np.broadcast_arrays(in_unit(ra, "deg", "ra"), in_unit(dec, "deg", "dec"))
    check_positions(ra.ravel(), dec.ravel(), "direction")
    found = Seen.of(model, edges).towards(ra.ravel(), dec.ravel()) / np.diff(10**edges)
    return found.reshape(*ra.shape, -1)
