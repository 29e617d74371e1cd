"""A source's environment as a leaky box in steady state (Unger, Farrar and Anchordoqui):

N (1 / τ_esc + 1 / τ_int) = accelerated + what heavier nuclei leave, and N / τ_esc escapes.

It is linear, and the same at every z. Times are in units of iron's τ_esc at 10^19 eV.
"""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.nuclei import IRON, Nucleus, lg_rest_energy
from uhecr_jax.sources.environment import Environment
from uhecr_jax.transport._held_protons import Landing, solve_held
from uhecr_jax.transport._source_rates import STEEPEST, STEP, RateKernels
from uhecr_jax.transport.grid import Grid
from uhecr_jax.transport.network import _PARTS, Network, scaled
from uhecr_jax.transport.nuclei import _made, summed
from uhecr_jax.transport.propagation import Propagation
from uhecr_jax.transport.substitution import Links, Turns, _row, _with_row

LG_REFERENCE = 19.0  # the energy of the iron whose two times have the stated ratio
LG_GAMMA_OF_IRON = LG_REFERENCE - lg_rest_energy(IRON.mass) - np.array([STEP, 0.0])  # for a slope
_NEXT_TO_NONE = 1e-20  # of its highest rate, as from the zeros in a table of photons
Species = Float[Array, "species node cell"]


class BoxRates(NamedTuple):
    """The rates in a source, in units of iron's rate of escape at 10^19 eV."""

    escape: Species
    shapes: Float[Array, "shape node cell"]  # of the network
    terms: Float[Array, "term node cell"]  # of a nucleon's collisions
    unit: Array  # the factor on the kernels' rates
    steepness: Array  # of iron's rate in Γ, which the tables must be able to follow


class MadeFor(NamedTuple):
    """All that a box's tables depend on, but for its nuclei."""

    cross_sections: Any
    heavy_cross_sections: Any
    has_pions: bool
    grid: Grid


class Box(eqx.Module):
    """The tables of every environment in a model. Its `species` are nuclei, and last nucleons."""

    network: Network
    kernels: RateKernels  # the network's shapes, iron's total in parts, and the terms of `landing`
    collisions: RateKernels | None  # by channel, for the secondaries
    landing: Landing | None
    species: tuple[Nucleus, ...] = eqx.field(static=True)
    made_for: MadeFor = eqx.field(static=True)

    @property
    def kinds(self) -> int:
        """The number of the kinds of event that make secondaries: collisions, then β decays."""
        collisions = 0 if self.collisions is None else self.collisions.values.shape[1]
        return collisions + 1 + len(self.network.beta_energies)

    def inside(self, environment: Environment, propagation: Propagation, grid: Grid) -> BoxRates:
        """Return the rates at the nodes of a grid, which may be the upper part of its own."""
        environment.require_unchanged("the environment")
        lg_gamma, shape = grid.lg_gamma.ravel(), grid.lg_gamma.shape
        rates = self.kernels.rates(environment, np.append(lg_gamma, LG_GAMMA_OF_IRON))
        count = self.network.spans["disintegration"].stop
        channels, iron, terms = jnp.split(rates, [count, count + len(_PARTS)])
        # The photons' density is fixed by iron's ratio of the two times at 10^19 eV.
        iron = scaled(iron, propagation)
        lower, reference = iron[-2], iron[-1]
        steepness = jnp.log(reference / lower) / (STEP * LN10)
        steepness = jnp.where(reference > _NEXT_TO_NONE * iron.max(), steepness, jnp.inf)
        unit = jnp.exp(LN10 * environment.lg_escape_ratio) / reference
        unit += jnp.where(steepness < STEEPEST, 0.0, jnp.nan)
        channels, terms = (
            unit * rate[:, :-2].reshape(len(rate), *shape) for rate in (channels, terms)
        )
        # The spline may undershoot next to a threshold.
        channels, pions = jnp.maximum(channels, 0.0), jnp.maximum(terms[:1].sum(0)[None], 0.0)
        terms = jnp.where(pions > 0, terms, 0.0)
        shapes = jnp.concatenate([channels, pions, jnp.zeros_like(pions)])  # nothing decays

        # Rates of escape, over that of the same iron, which is appended as a last row
        lg_energy = lg_rest_energy([[nucleus.mass] for nucleus in self.species]) + lg_gamma
        lg_energy = np.vstack([lg_energy, np.full_like(lg_gamma, LG_REFERENCE)])
        times = environment._escape_times((*self.species, IRON), lg_energy)
        escape = times[-1, 0] / times[:-1] + jnp.where(times[:-1] > 0, 0.0, jnp.nan)
        return BoxRates(escape.reshape(-1, *shape), shapes, terms, unit, steepness)

    def interaction_rates(self, inside: BoxRates, propagation: Propagation) -> Species:
        """Return 1 / τ_int."""
        of_nuclei = scaled(self.network.rates, propagation)[: len(self.species) - 1]
        of_protons = inside.shapes[self.network.spans["pion"]]
        return jnp.concatenate([summed(of_nuclei, inside.shapes), of_protons])

    def released(
        self,
        environment: Environment,
        propagation: Propagation,
        grid: Grid,
        nuclei: tuple[Nucleus, ...],
        accelerated: Float[Array, "*batch nucleus node cell"],
        with_events: bool,
    ) -> Float[Array, "*batch species+kind node cell"]:
        """Return what escapes of each species, and then if asked the events of each kind."""
        inside = self.inside(environment, propagation, grid)
        places = np.eye(len(self.species))[:, [*map(self.species.index, nuclei)]]
        by_channel = jnp.zeros((0, *grid.lg_gamma.shape))
        if with_events and self.collisions is not None:
            rates = inside.unit * self.collisions.rates(environment, grid.lg_gamma.ravel())
            by_channel = jnp.maximum(rates, 0.0).reshape(-1, *grid.lg_gamma.shape)

        @partial(jnp.vectorize, signature="(n,p,c)->(s,p,c)")
        def of_one(accelerated: Array) -> Array:
            gain = summed(jnp.asarray(places), accelerated)
            escaping, colliding, betas = self._solve(inside, propagation, grid, gain)
            events = by_channel * colliding, betas
            return jnp.concatenate([escaping, *events]) if with_events else escaping

        return of_one(accelerated)

    def _solve(
        self, inside: BoxRates, propagation: Propagation, grid: Grid, gain: Species
    ) -> tuple[Species, Array, Array]:
        """Return what escapes, all the nucleons inside, and the β decays that follow."""
        network, (escape, shapes, terms, *_) = self.network, inside
        # The nuclei inside, from the heaviest down
        held = gain[:-1]
        if len(held):
            rates = summed(scaled(network.rates, propagation), shapes)
            held = _held_nuclei(network.links, escape[:-1] + rates[: len(held)], rates, held)

        def made(counts: Array) -> Array:
            return _made(scaled(counts, propagation), shapes, held, [(slice(None), None)])

        # The nucleons that they set free. Neutrons leave at once, and protons are held.
        neutrons = made(network.neutrons)
        protons = gain[-1] + made(network.nucleons - network.neutrons)
        mass, charge = np.reshape(self.species[:-1], (-1, 2)).T.astype(float)
        bound = summed(jnp.asarray(np.array([charge, mass - charge])), held)
        if self.landing is not None:
            nucleons = solve_held(grid, self.landing, terms, escape[-1], protons, bound)
            protons, neutrons = escape[-1] * nucleons.held, neutrons + nucleons.neutrons
        return (
            jnp.concatenate([escape[:-1] * held, (protons + neutrons)[None]]),
            protons / escape[-1] + bound.sum(axis=0),
            jnp.concatenate([neutrons[None], made(network.betas)]),
        )


def _held_nuclei(links: Links, leaving: Array, rates: Array, gain: Array) -> Array:
    """Solve leaving × N = gain + what the parents leave."""

    def in_turn(turns: Turns, _: Any, gain: Array) -> Array:
        def take(state: tuple[Array, Array], turn: Turns) -> tuple[Any, None]:
            held, gained = state
            gained = jnp.where(turn.is_first, _row(gain, turn.target), gained)
            for source, row, number in zip(turn.source, turn.row, turn.number, strict=True):
                gained += number * _row(rates, row) * _row(held, source)
            density = gained / _row(leaving, turn.target)
            return (_with_row(held, density, turn.target), gained), None

        return jax.lax.scan(take, (jnp.zeros_like(gain), jnp.zeros_like(gain[0])), turns)[0][0]

    return jax.lax.custom_linear_solve(
        lambda held: leaving * held - links.gains(rates, held),
        gain,
        partial(in_turn, links.down),
        partial(in_turn, links.up),
    )
