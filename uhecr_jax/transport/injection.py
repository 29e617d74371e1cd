"""A source, put on the solver's grid and epochs."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from uhecr_jax.physics.constants import LG_NUCLEON_MASS, YEAR
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.interpolation import cubic_stencil
from uhecr_jax.physics.nuclei import lg_rest_energy
from uhecr_jax.sources.custom import CustomPopulation
from uhecr_jax.sources.populations import Population, SingleSource
from uhecr_jax.transport.clock import Clock
from uhecr_jax.transport.grid import Grid

AnySource = Population | CustomPopulation | SingleSource
_SUBSTEPS = 16


def lg_gamma_needed(lg_rigidity_cutoff: Any) -> Any:
    """Return the lg Γ that a grid must reach: 25 times that of a proton at the cutoff."""
    return lg_rigidity_cutoff - LG_NUCLEON_MASS + 1.4


def unit_injection(
    source: AnySource, cosmology: Cosmology, grid: Grid, clock: Clock, epochs: np.ndarray
) -> Float[Array, "epoch nucleus node cell"]:
    """Return a source's injection at some epochs, before `source.amplitudes()` multiply it."""
    weights = history(source, cosmology, clock, epochs)
    return weights[:, None, None, None] * spectrum(source, grid, jnp.asarray(clock.z[epochs]))


def history(source: AnySource, cosmology: Cosmology, clock: Clock, epochs: np.ndarray) -> Array:
    """Return the factor on a source's spectrum at some epochs."""
    if isinstance(source, SingleSource):
        return _shell(source, cosmology, clock)[epochs]
    return _evolution(source, cosmology, clock, epochs)


def spectrum(source: AnySource, grid: Grid, z: Array) -> Float[Array, "#epoch nucleus node cell"]:
    """Return a source's spectrum at unit amplitude, at these redshifts or for all of them."""
    if isinstance(source, CustomPopulation):
        return _at_nodes(source, grid, z)
    # Only its static fields stay behind: the shape depends on nothing but the two parameters.
    blank = jax.tree.map(lambda _: None, source)

    def of_shape(shape: Float[Array, "2"]) -> Array:
        own = eqx.tree_at(
            lambda s: (s.gamma, s.lg_rigidity_cutoff),
            blank,
            tuple(shape),
            is_leaf=lambda x: x is None,
        )
        return _power_law(own, grid)

    return _in_forward_mode(of_shape)(jnp.array([source.gamma, source.lg_rigidity_cutoff], float))


def _in_forward_mode(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Return a function of a short vector whose gradient is one sum over its Jacobian.

    Reverse mode would sum over the grid again for every place in which a parameter appears.
    """
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        push = jax.vmap(
            lambda direction: jax.jvp(function, primals, (direction,)), out_axes=(None, 0)
        )
        value, jacobian = push(jnp.eye(len(primals[0])))
        return value, (tangents[0].reshape(-1, *[1] * value.ndim) * jacobian).sum(axis=0)

    return wrapped


def _lg_masses(source: AnySource) -> Float[np.ndarray, "nucleus 1"]:
    return lg_rest_energy([[each.mass] for each in source.nuclei])


def _at_nodes(source: AnySource, grid: Grid, z: Array) -> Float[Array, "#epoch nucleus node cell"]:
    values = source.unit_spectrum(jnp.asarray(_lg_masses(source) + grid.lg_gamma.ravel()), z)
    return values.reshape(*values.shape[:2], grid.nodes, grid.cells)


def _power_law(
    source: Population | SingleSource, grid: Grid
) -> Float[Array, "1 nucleus node cell"]:
    """Return the spectrum at the nodes, integrated on both sides of its break in that one cell."""
    z, lg_mass = jnp.zeros(1), _lg_masses(source)
    at_nodes = _at_nodes(source, grid, z)
    fits = lg_gamma_needed(source.lg_rigidity_cutoff) <= grid.lg_edges[-1].item() + 1e-5
    off_grid = jnp.where(fits, 0.0, jnp.nan)
    lg_break = source.lg_break()
    place = (lg_break[:, None] - jnp.asarray(lg_mass + grid.lg_edges[0])) / grid.width
    cell = jnp.floor(place)
    split = place - cell
    is_above = np.repeat([False, True], grid.nodes)
    start, width = jnp.where(is_above, split, 0.0), jnp.where(is_above, 1 - split, split)
    points = start + width * np.tile(grid.positions, 2)
    values = (
        width
        * np.tile(grid.shares, 2)
        * source.unit_spectrum(lg_break[:, None] + grid.width * (points - split), z)
    )
    basis = reduce(
        lambda higher, own: higher * points[:, None] + own[:, None],
        (grid.polynomials / grid.shares)[::-1],
        0.0,
    )
    projected = (values[..., None, :] * basis).sum(axis=-1)
    is_split = cell.clip(max=grid.cells - 1) == np.arange(grid.cells)
    return jnp.where(is_split[:, None], (projected + off_grid)[..., None], at_nodes)


def _evolution(
    source: Population | CustomPopulation,
    cosmology: Cosmology,
    clock: Clock,
    epochs: Int[np.ndarray, " epoch"],
) -> Float[Array, " epoch"]:
    """Return the emissivity at each epoch over today's.

    What may have kinks or jumps is averaged over the two steps around the epoch, with the weight
    that linear interpolation gives it. The result is then smooth in where they lie.
    """
    lookback = clock.lookback[epochs]
    power_law = jnp.exp(source.evolution_index * jnp.asarray(lookback))
    if source.evolution is None and source.nearest_distance is None:
        return power_law
    neighbours = clock.lookback[np.clip(epochs[:, None] + [-1, 1], 0, clock.steps)]
    reach = (neighbours - lookback[:, None])[..., None]  # [epoch, side, 1]
    nearest = jnp.zeros(())
    if source.nearest_distance is not None:
        nearest = jnp.log1p(cosmology.redshift(source.nearest_distance))
    start, end = (
        jnp.maximum(jnp.asarray(lookback[:, None, None] + side), nearest)
        for side in (0 * reach, reach)
    )
    nodes, weights = np.polynomial.legendre.leggauss(_SUBSTEPS)
    points = start + (end - start) * (nodes + 1) / 2
    hat = 1 - (points - lookback[:, None, None]) / np.where(reach == 0, 1.0, reach)
    factor = 1.0 if source.evolution is None else source.evolution(jnp.expm1(points))
    covered = (np.sign(reach) * (end - start) * weights * hat * factor).sum(axis=(1, 2))
    return power_law * covered / np.abs(reach).sum(axis=(1, 2))


def _shell(source: SingleSource, cosmology: Cosmology, clock: Clock) -> Float[Array, " epoch"]:
    """Return the emissivity at each epoch of a luminosity that is spread over a thin shell."""
    z = cosmology.redshift(source.distance)
    index, weights = cubic_stencil(jnp.asarray(-clock.lookback[1:]), -jnp.log1p(z))
    delta = (
        jnp.zeros(clock.steps + 1)
        .at[index + 1]
        .set(weights / jnp.asarray(clock.durations)[index + 1])
    )
    volume = 4 * jnp.pi * source.distance**2 * (1 + z) * cosmology.hubble_distance(z)
    return jnp.where(z <= clock.z_max, YEAR * delta / volume, jnp.nan)
