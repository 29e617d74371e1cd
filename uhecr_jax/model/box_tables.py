"""The tables of a model's environments, and the check that they reach each one's photons."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhecr_jax.core.declaration import is_traced
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.precision import float_type
from uhecr_jax.model.box import LG_GAMMA_OF_IRON, Box, MadeFor, few_terms
from uhecr_jax.model.box_rates import STEEPEST, RateKernels
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.networks.transitions import BUILT_IN
from uhecr_jax.physics.nuclei import IRON, PROTON, Nucleus
from uhecr_jax.physics.photon_fields import CMB
from uhecr_jax.physics.photopion import sophia
from uhecr_jax.physics.propagation import Propagation
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.network import PARTS, Network
from uhecr_jax.solver.rates import few_shapes
from uhecr_jax.sources.environment import Environment
from uhecr_jax.sources.source import Source


def box_for(
    sources: Sequence[Source], propagation: Propagation, grid: Grid, known: Box | None
) -> Box | None:
    """Return the tables that these sources need: the `known` ones, if they are right for them."""
    enclosed = [source for source in sources if source.environment is not None]
    if not (nuclei := {nucleus for source in enclosed for nucleus in source.nuclei}):
        return None
    tables = propagation.cross_sections, propagation.heavy_cross_sections
    needs = MadeFor(*tables, propagation.photopion != "none", grid)
    if known is not None and known.made_for == needs and nuclei <= set(known.species):
        return known
    with jax.ensure_compile_time_eval():
        return _tabulated(needs, tuple(sorted(nuclei)), float_type().name)


@dataclass(frozen=True)
class _NarrowField:
    """Photons within about 0.1 dex. With a black body's, its rates span those of any field."""

    def tail(self, energy: np.ndarray, z: float) -> np.ndarray:
        return 1e9 / (1 + np.minimum(energy / 1e-3, 1e10) ** 16)


@lru_cache(maxsize=4)
def _tabulated(made_for: MadeFor, accelerated: tuple[Nucleus, ...], precision: str) -> Box:
    tables, heavy, has_pions, grid = made_for
    propagation = Propagation(tables, "none", heavy_cross_sections=heavy)
    transitions = propagation._transitions(accelerated[-1].mass, accelerated)
    chosen, channels = few_shapes(transitions, [CMB(), _NarrowField()], 0.0)
    photopion = sophia()
    iron = _total_of_iron(propagation, has_pions * photopion.weighted().weights[0])
    lg_gamma = np.append(grid.lg_edges, LG_GAMMA_OF_IRON)
    kernels_of = partial(RateKernels.of, lg_gamma_min=lg_gamma.min(), lg_gamma_max=lg_gamma.max())
    terms, landing = few_terms(photopion, grid) if has_pions else (Interaction.stack([]), None)
    return Box(
        Network.of(transitions, channels),
        kernels_of(Interaction.stack([chosen, iron, terms])),
        kernels_of(photopion.collisions) if has_pions else None,
        landing,
        (*transitions.nuclei, PROTON),
        made_for,
    )


def _total_of_iron(propagation: Propagation, of_pions: np.ndarray) -> Interaction:
    """Return 1 / τ_int of iron, with a channel for each part that the propagation scales."""
    try:
        ways = propagation._transitions(IRON.mass, [IRON]).ways
    except InputError:
        ways = []
    parts = np.zeros((len(PARTS), len(of_pions)))
    for way in (way for way in ways if way.parent == IRON and way.process != "decay"):
        weights = way.interaction.weights[0] if way.interaction else way.strength * of_pions
        parts[PARTS.index(BUILT_IN[way.process].scales)] += weights
    if not parts.any():
        raise InputError(
            "an environment's lg_escape_ratio is that of iron, which these cross-sections lack. "
            "Add its channels."
        )
    return Interaction(parts)


@partial(jax.jit, static_argnums=3)
def _is_sound(box: Box, environment: Environment, propagation: Propagation, grid: Grid) -> Any:
    escape, *_, steepness = box.inside(environment, propagation, grid)
    photons = box.kernels.rates(environment, grid.lg_gamma[0, [0, -1]])
    return jnp.isfinite(photons).all(), jnp.isfinite(escape).all() & (escape > 0).all(), steepness


def check_environment(
    box: Box | None, environment: Environment | None, propagation: Propagation, grid: Grid
) -> None:
    """Refuse rates that have no meaning or lie beyond the tables, unless JAX is tracing them."""
    if (
        environment is None
        or not environment.stands_alone
        or is_traced((box, environment, propagation))
    ):
        return
    with jax.ensure_compile_time_eval():
        has_photons, has_escape, steepness = _is_sound(box, environment, propagation, grid)
    if not has_photons:
        raise InputError("environment: its photons are negative or not finite at some energy.")
    if not has_escape:
        raise InputError("environment: its escape_time must be finite and above 0 at every energy.")
    if not steepness < STEEPEST:
        raise InputError(
            "environment: next to none of its photons can break up iron at 10^19 eV, where "
            "lg_escape_ratio is defined. It needs some from 0.03 to 10 eV, as a black body "
            "has from 30 K to 1e5 K."
        )
