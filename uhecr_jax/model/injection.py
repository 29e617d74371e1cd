"""The populations on the solver's grid and epochs, grouped by their magnetic horizons."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import Declaration
from uhecr_jax.model.box import Box
from uhecr_jax.parameters import names
from uhecr_jax.physics.constants import LG_NUCLEON_MASS
from uhecr_jax.physics.cosmology import Cosmology
from uhecr_jax.physics.horizon import MagneticHorizon
from uhecr_jax.physics.nuclei import BY_MASS, Nucleus, lg_rest_energy
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.clock import Clock
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.solve import Injection
from uhecr_jax.sources.placement import Diffuse
from uhecr_jax.sources.source import Source


class HorizonGroup(NamedTuple):
    """A horizon, and the names of the populations that are behind it."""

    horizon: MagneticHorizon
    populations: list[str]


def horizon_of(source: Source, propagation: Propagation) -> MagneticHorizon | None:
    """Return a population's own horizon, or else the propagation's, if either applies."""
    stated = source.magnetic_horizon
    horizon = propagation.magnetic_horizon if stated is None else stated
    is_behind = isinstance(horizon, MagneticHorizon) and source.placement.is_propagated
    return horizon if is_behind else None  # type: ignore[return-value]


def horizons(sources: Sequence[Source], propagation: Propagation) -> dict[str, HorizonGroup]:
    """Return each horizon that is in use, by its owner: "propagation", or a population."""
    found: dict[str, HorizonGroup] = {}
    for source in sources:
        if horizon := horizon_of(source, propagation):
            owner = "propagation" if source.magnetic_horizon is None else source.name
            found.setdefault(owner, HorizonGroup(horizon, [])).populations.append(source.name)
    return found


FEW = 4  # parameters, up to which a spectrum is differentiated in forward mode
# Of the particles per decade, at the grid's end over two decades lower. Those beyond the end would
# lose energy until they are seen, and add about this share to the flux at the highest energies.
MOST_AT_END = 0.0125


def lg_gamma_needed(lg_rigidity_cutoff: Any) -> Any:
    """Return the lg Γ that a grid must reach: 25 times that of a proton at the cutoff."""
    return lg_rigidity_cutoff - LG_NUCLEON_MASS + 1.4


def history(source: Source, cosmology: Cosmology, clock: Clock, epochs: np.ndarray) -> Array:
    """Return the factor on a source's spectrum at some epochs."""
    return source.placement.history(cosmology, clock, epochs)


def spectrum_at_epochs(
    source: Source, grid: Grid, clock: Clock, epochs: np.ndarray
) -> Float[Array, "#epoch nucleus node cell"]:
    """Return a source's `spectrum`, averaged round each epoch if the clock has substeps."""
    if not (clock.substeps and source.depends_on_z and isinstance(source.placement, Diffuse)):
        return spectrum(source, grid, jnp.asarray(clock.z[epochs]))

    def add(total: Array, point: tuple[Array, Array]) -> tuple[Array, None]:
        lookback, weight = point
        return total + weight[:, None, None, None] * spectrum(
            source, grid, jnp.expm1(lookback)
        ), None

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
    if not 0 < len(spectral) <= FEW or not all(map(_is_declared_number, spectral.values())):
        return _on_grid(source, grid, jnp.zeros(1))
    # The shape reads no other leaf, and a custom derivative may close over no traced value.
    unread = {name: np.ones(jnp.shape(leaf.stored)) for name, leaf in leaves.items()}

    def of_shape(numbers: Float[Array, " parameter"]) -> Array:
        stored = unread | dict(zip(spectral, numbers, strict=True))
        return _on_grid(jax.tree.unflatten(structure, stored.values()), grid, jnp.zeros(1))

    return _in_forward_mode(of_shape)(jnp.array([leaf.stored for leaf in spectral.values()], float))


def _is_declared_number(leaf: names.Leaf) -> bool:
    """An undeclared one may be an index, which must not become a float."""
    is_declared = leaf.declared != Declaration() and not leaf.declared.guessed
    return is_declared and not jnp.ndim(leaf.stored)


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
    return (last_decades[..., -1] <= MOST_AT_END * last_decades.max(axis=-1)).all()


def species_of(source: Source, box: Box | None) -> tuple[Nucleus, ...]:
    """Return the nuclei that leave a source."""
    return source.nuclei if source.environment is None or box is None else box.species


def what_escapes(
    source: Source,
    propagation: Propagation,
    box: Box | None,
    grid: Grid,
    accelerated: Float[Array, "*batch nucleus node cell"],
    with_events: bool = True,
) -> Float[Array, "*batch species+kind node cell"]:
    """Return what leaves a source. After an environment's species come its events."""
    if source.environment is None:
        return accelerated
    assert box is not None
    return box.released(
        source.environment, propagation, grid, source.nuclei, accelerated, with_events
    )


def injection_of(
    sources: Sequence[Source],
    propagation: Propagation,
    nuclei: tuple[Nucleus, ...],
    grid: Grid,
    clock: Clock,
    factors: Float[Array, " injected"] | None,
    box: Box | None,
    histories: Float[Array, "source epoch"] | None = None,
) -> Injection:
    """Return it with a row for each of the `nuclei`, and for all that escapes from the `box`.

    `factors` multiply each source's each nucleus, and `histories` replace their own.
    """
    epochs, nuclei = np.arange(clock.steps + 1), (*nuclei, *(box.species if box else ()))
    nuclei = tuple(dict.fromkeys(nuclei))
    nothing = jnp.zeros((len(epochs), len(nuclei), grid.nodes, grid.cells))
    local, events, first, propagated = None, None, 0, {}
    for place, source in enumerate(sources):
        amplitudes, count = source.amplitudes(), len(source.nuclei)
        if factors is not None:
            amplitudes, first = amplitudes * factors[first:][:count], first + count
        # Accelerated, then through any environment, then times the history
        injected = amplitudes[:, None, None] * spectrum_at_epochs(source, grid, clock, epochs)
        injected = what_escapes(source, propagation, box, grid, injected)
        if histories is None:
            injected *= history(source, propagation.cosmology, clock, epochs)[:, None, None, None]
        else:
            injected *= histories[place][:, None, None, None]
        # Sort it: events make only secondaries, and a Galactic component is added today.
        rows = np.array([*map(nuclei.index, species_of(source, box))])
        if source.environment is not None:
            injected, made = jnp.split(injected, [len(rows)], axis=1)
            events = made if events is None else events + made
        if source.placement.is_propagated:
            propagated[source.name] = rows, injected
        else:
            local = (nothing[0] if local is None else local).at[rows].add(injected[-1])

    def rate_of(populations: Iterable[str]) -> Array:
        rate = nothing
        for rows, injected in (propagated[name] for name in populations):
            rate = rate.at[:, rows].add(injected)
        return rate

    # Populations with horizons of their own are solved apart.
    behind = None
    if any(source.magnetic_horizon is not None for source in sources):
        groups = horizons(sources, propagation).values()
        behind = tuple((group.horizon, rate_of(group.populations)) for group in groups)
    masses = tuple(n.mass if BY_MASS.get(n.mass) == n else n for n in nuclei)
    return Injection(rate_of(propagated), masses, (grid, clock), local, behind, events)
