"""What the populations accelerate, on the solver's grid, and the magnetic horizon of each."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Declaration
from uhecr_jax.parameters import names
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.physics.horizon import MagneticHorizon
from uhecr_jax.physics.nuclei import lg_rest_energy
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.clock import Clock
from uhecr_jax.solver.grid import Grid
from uhecr_jax.sources.placement import Diffuse
from uhecr_jax.sources.source import Source

_FEW_PARAMETERS = 4  # up to which a spectrum is differentiated in forward mode
# Of the particles per decade, at the grid's end over two decades lower. Those beyond the end would
# lose energy until they are seen, and add about this share to the flux at the highest energies.
_SHARE_AT_END = 0.0125


def lg_gamma_needed(lg_rigidity_cutoff: Any) -> Any:
    """Return the lg Γ that a grid must reach: 25 times that of a proton at the cutoff."""
    return lg_rigidity_cutoff - LG_NUCLEON_MASS + 1.4


def spectrum_at_epochs(
    source: Source, grid: Grid, clock: Clock, epochs: np.ndarray
) -> Float[Array, "#epoch nucleus node cell"]:
    """Return a source's `spectrum`, averaged round each epoch if the clock has substeps."""
    if not (clock.substeps and source.depends_on_z and isinstance(source.placement, Diffuse)):
        return spectrum(source, grid, jnp.asarray(clock.z[epochs]))

    def add(total: Array, point: tuple[Array, Array]) -> tuple[Array, None]:
        lookback, weight = point
        there = spectrum(source, grid, jnp.expm1(lookback))
        return total + weight[:, None, None, None] * there, None

    points = tuple(jnp.asarray(table.T) for table in clock.averaging(epochs, clock.substeps))
    nothing = jnp.zeros((len(epochs), len(source.nuclei), grid.nodes, grid.cells))
    return jax.lax.scan(jax.checkpoint(add), nothing, points)[0]  # type: ignore[arg-type]


def spectrum(source: Source, grid: Grid, z: Array) -> Float[Array, "#epoch nucleus node cell"]:
    """Return a source's spectrum at unit amplitude, at these redshifts or for all of them."""
    source.require_unchanged(f'the shape of "{source.name}"')
    if source.depends_on_z:
        return _on_grid(source, grid, z)
    leaves, structure = names.leaves({source.name: source}), jax.tree.structure(source)
    spectral = {name: leaf for name, leaf in leaves.items() if leaf.is_spectral}
    if not 0 < len(spectral) <= _FEW_PARAMETERS or not all(
        map(_is_declared_number, spectral.values())
    ):
        return _on_grid(source, grid, jnp.zeros(1))
    # The shape reads no other leaf, and a custom derivative may close over no traced value.
    unread = {name: np.ones(jnp.shape(leaf.stored)) for name, leaf in leaves.items()}

    def of_shape(numbers: Float[Array, " parameter"]) -> Array:
        stored = unread | dict(zip(spectral, numbers, strict=True))
        return _on_grid(jax.tree.unflatten(structure, stored.values()), grid, jnp.zeros(1))

    return _in_forward_mode(of_shape)(jnp.array([leaf.stored for leaf in spectral.values()], float))


def _is_declared_number(leaf: names.Leaf) -> bool:
    """An undeclared one may be an index, which must not become a float."""
    return leaf.declared != Declaration() and not jnp.ndim(leaf.stored)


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


@partial(jax.jit, static_argnums=1, inline=True)  # a fit needs it five times, and traces it once
def _on_grid(source: Source, grid: Grid, z: Array) -> Float[Array, "#epoch nucleus node cell"]:
    """Return the spectrum at the nodes, integrated on both sides of its break in that one cell."""
    lg_mass = lg_rest_energy([[nucleus.mass] for nucleus in source.nuclei])
    at_nodes = source.unit_spectrum(jnp.asarray(lg_mass + grid.lg_gamma.ravel()), z)
    at_nodes = at_nodes.reshape(*at_nodes.shape[:2], grid.nodes, grid.cells)
    off_grid = jnp.where(_is_on_grid(source, grid, at_nodes), 0.0, jnp.nan)
    lg_break = source.lg_break()
    if lg_break is None:
        return at_nodes + off_grid
    # The cell that holds each nucleus's break, and where in it that lies
    place = (lg_break[:, None] - jnp.asarray(lg_mass + grid.lg_edges[0])) / grid.width
    cell = jnp.floor(place)
    split = place - cell
    # Gauss's rule on each side of it
    is_above = np.repeat([False, True], grid.nodes)
    start, width = jnp.where(is_above, split, 0.0), jnp.where(is_above, 1 - split, split)
    points = start + width * np.tile(grid.positions, 2)
    values = (
        width
        * np.tile(grid.shares, 2)
        * source.unit_spectrum(lg_break[:, None] + grid.width * (points - split), z)
    )
    # Project that on the cell's polynomials, which Horner's scheme evaluates.
    basis = reduce(
        lambda higher, coefficient: higher * points[:, None] + coefficient[:, None],
        (grid.polynomials / grid.shares)[::-1],
        0.0,
    )
    projected = (values[..., None, :] * basis).sum(axis=-1)
    is_split = cell.clip(max=grid.cells - 1) == np.arange(grid.cells)
    if source.lg_tail() is not None:  # its break may lie below the grid
        at_nodes += off_grid
    return jnp.where(is_split[:, None], (projected + off_grid)[..., None], at_nodes)


def _is_on_grid(source: Source, grid: Grid, at_nodes: Array) -> Any:
    """Return whether what a source injects beyond the grid's end is too little to matter."""
    if (end := source.lg_rigidity_end()) is None:
        return True
    if source.lg_tail() is None:
        return lg_gamma_needed(end) <= grid.lg_edges[-1].item() + 1e-5
    last_decades = jax.lax.stop_gradient(at_nodes[..., -1, -round(2 / grid.width) - 1 :])
    return (last_decades[..., -1] <= _SHARE_AT_END * last_decades.max(axis=-1)).all()


def horizon_of(source: Source, propagation: Propagation) -> MagneticHorizon | None:
    """Return a population's own horizon, or else the propagation's, if either applies."""
    stated = source.magnetic_horizon
    horizon = propagation.magnetic_horizon if stated is None else stated
    is_behind = isinstance(horizon, MagneticHorizon) and source.placement.is_propagated
    return horizon if is_behind else None  # type: ignore[return-value]


def horizon_owner(source: Source, propagation: Propagation) -> str | None:
    """Return whose horizon that is: "propagation", or the population's name."""
    owner = "propagation" if source.magnetic_horizon is None else source.name
    return owner if horizon_of(source, propagation) else None


def horizons(sources: Sequence[Source], propagation: Propagation) -> dict[str | None, Any]:
    """Return each `MagneticHorizon` that is in use, by its owner."""
    found = {horizon_owner(s, propagation): horizon_of(s, propagation) for s in sources}
    return {owner: horizon for owner, horizon in found.items() if owner}
