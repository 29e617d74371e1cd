"""What a population accelerates and what leaves its environment, with the times that decide it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.units import POWER_UNIT
from uhecr_jax.model.injection import spectrum
from uhecr_jax.model.model import Model, box_of
from uhecr_jax.observables.flux import Flux, binned
from uhecr_jax.parameters import names
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY
from uhecr_jax.physics.nuclei import Nucleus, lg_rest_energy
from uhecr_jax.solver.solve import Density
from uhecr_jax.sources.source import EMISSIVITY_UNIT, Source


class Escaping(NamedTuple):
    """The spectra in a population's environment today, before any evolution is applied.

    Args:
        accelerated: A `Flux` of dN/dE. Times E² in eV² it is in the unit of the population's
            power: erg / (Mpc³ yr), or erg / s for one source.
        escaping: Likewise. Its nucleons are the protons and the neutrons together.
        escape_time: By accelerated nucleus, and for protons, at the middle of each bin. The unit is
            iron's at 10^19 eV.
        interaction_time: Likewise. It is infinite below the threshold.
    """

    accelerated: Flux
    escaping: Flux
    escape_time: dict[str, Float[Array, " bin"]]
    interaction_time: dict[str, Float[Array, " bin"]]


def escaping(model: Model, lg_edges: ArrayLike, population: str | None = None) -> Escaping:
    """Return what goes into a population's environment, and what comes out.

    Args:
        model: The sources and their propagation.
        lg_edges: The edges of the bins, in lg(E / eV).
        population: Its name, if several have an environment.
    """
    enclosed = {
        source.name: source for source in model.populations if source.environment is not None
    }
    if not enclosed:
        raise InputError("no population has an environment.")
    if population is None and len(enclosed) > 1:
        raise InputError(f"give the population: one of {', '.join(enclosed)}.")
    if (name := population or next(iter(enclosed))) not in enclosed:
        raise InputError(f'no population "{name}" has an environment. {suggest(name, enclosed)}')
    box, source = box_of(model), enclosed[name]
    assert box is not None
    before, after, escape, interaction = _solved(model.with_tables(None), source)

    def in_bins(values: Array, nuclei: Sequence[Nucleus]) -> Flux:
        masses, charges = zip(*nuclei, strict=True)
        density = values * (POWER_UNIT / EMISSIVITY_UNIT / INTENSITY_PER_DENSITY)
        return binned(Density(density, masses, model.grid, charges), lg_edges)

    accelerated, left = in_bins(before, box.species), in_bins(after, box.species)
    edges = np.array(left.lg_edges)
    shown = dict(zip(source.nuclei, source.nucleus_names, strict=True))
    times: list[dict[str, Array]] = [{}, {}]
    for nucleus in sorted({*shown, box.species[-1]}):
        lg_gamma = (edges[1:] + edges[:-1]) / 2 - lg_rest_energy(nucleus.mass)
        weights, place = model.grid.interpolation(lg_gamma), box.species.index(nucleus)
        for by_name, rates in zip(times, (escape, interaction), strict=True):
            rate = (weights * rates[place]).sum(axis=(1, 2))
            by_name[shown.get(nucleus, "H")] = 1 / jnp.maximum(rate, 0.0)
    return Escaping(accelerated, left, *times)


@jax.jit
def _solved(model: Model, source: Source) -> tuple[Array, Array, Array, Array]:
    parts: dict[str, Any] = names.checked({source.name: source, "propagation": model.propagation})
    (source, propagation), box, grid = parts.values(), box_of(model), model.grid
    assert box is not None
    assert source.environment is not None
    before = source.amplitudes()[:, None, None] * spectrum(source, grid, jnp.zeros(1))[0]
    after = box.released(source.environment, propagation, grid, source.nuclei, before, False)
    places = np.array([*map(box.species.index, source.nuclei)])
    inside = box.inside(source.environment, propagation, grid)
    rates = inside.escape, box.interaction_rates(inside, propagation)
    return jnp.zeros_like(after).at[places].set(before), after, *rates
