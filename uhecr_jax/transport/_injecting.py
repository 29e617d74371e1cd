"""All the populations' injection together, as the solver takes it."""

from collections.abc import Iterable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.nuclei import BY_MASS, Nucleus
from uhecr_jax.sources.source import Source
from uhecr_jax.transport._box import Box
from uhecr_jax.transport._horizons import horizons
from uhecr_jax.transport.clock import Clock
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.injection import history, spectrum_at_epochs
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.solver import Injection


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
