"""A source's environment as a leaky box in steady state (Unger, Farrar and Anchordoqui):

N (1 / τ_esc + 1 / τ_int) = accelerated + what heavier nuclei leave, and N / τ_esc escapes.

It is linear, and the same at every z. Times are in units of iron's τ_esc at 10^19 eV. Protons are
held and make pions, and neutrons leave at once.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.core.declaration import is_traced
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.interpolation import cubic_stencil
from uhecr_jax.core.machine import float_type
from uhecr_jax.physics.constants import GIGAYEAR, LN10, SPEED_OF_LIGHT
from uhecr_jax.physics.interaction import LG_ENERGIES, Interaction
from uhecr_jax.physics.networks.transitions import BUILT_IN
from uhecr_jax.physics.nuclei import IRON, PROTON, Nucleus, lg_rest_energy
from uhecr_jax.physics.photon_fields import CMB
from uhecr_jax.physics.photopion import Photopion, sophia
from uhecr_jax.physics.propagation import Propagation, network_transitions
from uhecr_jax.solver.grid import Grid
from uhecr_jax.solver.jumps import Landed, deposits, places_in_segment
from uhecr_jax.solver.network import PARTS, Network, scaled
from uhecr_jax.solver.nuclei import fed_by_parents, summed
from uhecr_jax.solver.nucleons import cell_inverses
from uhecr_jax.solver.rates import few_shapes
from uhecr_jax.solver.stepping import weighted_sum
from uhecr_jax.solver.substitution import Links, row_at, substitute
from uhecr_jax.sources.environment import (
    LG_SCALES,
    Environment,
    energy_scale,
    escape_times,
    is_black_body,
    photon_numbers,
    planck_shape,
)
from uhecr_jax.sources.source import Source

OnNodes = Float[Array, "node cell"]
# Where the leading nucleon lands, if it keeps its charge and if it changes it
Landing = Float[Array, "place 2 component node target*node"]
TOLERANCE = 3e-3  # in the share of the collisions that land below some Γ, on any photons
RARE = 0.05  # of the highest rate: rarer collisions count less
STEP = 0.025  # dex. It follows a Wien tail within 1%, up to the slope below.
STEEPEST = 15.0  # d ln(rate) / d ln Γ
LG_REFERENCE = 19.0  # the energy of the iron whose two times have the stated ratio
LG_GAMMA_OF_IRON = LG_REFERENCE - lg_rest_energy(IRON.mass) - np.array([STEP, 0.0])  # for a slope
_NEXT_TO_NONE = 1e-20  # of its highest rate, as from the zeros in a table of photons
Species = Float[Array, "species node cell"]


class RateKernels(eqx.Module):
    """Each channel's rate per Gyr on one photon per cm³, from lg(2 Γ ε / eV) = `first` × STEP.

    A rate is Σ number(ε) kernel(2 Γ ε). On equal steps in the logarithms that is one correlation,
    which gives it against Γ ε₀. The field's energy scale ε₀ is then only a shift in lg Γ.

    A table of rates has a row for each lg(2 Γ ε₀ / eV) / STEP in `span`. That of a black body is
    the same at every temperature, so it is made once.
    """

    values: Float[Array, "energy channel"]
    black_body: Float[Array, "row channel"]
    first: int = eqx.field(static=True)
    span: range = eqx.field(static=True)

    @classmethod
    def of(
        cls, interaction: Interaction, lg_gamma_min: float, lg_gamma_max: float
    ) -> "RateKernels":
        """Return them for a range of Γ, with the spline's smoothing taken out beforehand."""
        used = interaction.weights.any(axis=0)
        first = math.floor(LG_ENERGIES[used][0] / STEP) - 4
        lg_energy = STEP * np.arange(first, math.ceil(LG_ENERGIES[-1] / STEP) + 4)
        # Put the cross-sections on equal steps.
        index, shares = cubic_stencil(lg_energy, LG_ENERGIES[used])
        on_steps = np.zeros((used.sum(), len(lg_energy)))
        np.put_along_axis(on_steps, index, shares, axis=1)
        pieces = (interaction.weights[:, used] @ on_steps).T  # of ∫ ε′ σ dε′
        # The trapezoidal rule over the photons, with Euler and Maclaurin's correction at its end
        below = pieces.cumsum(axis=0) - pieces / 2 - np.gradient(pieces, axis=0) / 12
        values = 2e5 * SPEED_OF_LIGHT * GIGAYEAR * below / 100 ** lg_energy[:, None]
        # A cubic B-spline smooths by a sixth of the second difference.
        values[1:-1] -= np.diff(values, 2, axis=0) / 6
        # Correlate with a black body, over all the temperatures that are allowed.
        ends = (math.log10(2) + np.add([lg_gamma_min, lg_gamma_max], LG_SCALES)) / STEP
        span = range(math.floor(ends[0]) - 2, math.ceil(ends[1]) + 3)
        x = 10 ** _lg_x(first, len(values), span)
        numbers = x * planck_shape(x, np)
        copies = np.lib.stride_tricks.sliding_window_view(numbers, len(values))[::-1]
        return cls(jnp.asarray(values), jnp.asarray(copies.copy() @ values), first, span)

    def rates(
        self, environment: Environment, lg_gamma: np.ndarray
    ) -> Float[Array, "channel gamma"]:
        """Return the rates, up to the photons' density. They have two smooth derivatives."""
        table = self.black_body
        if not is_black_body(environment):
            numbers = photon_numbers(
                environment, _lg_x(self.first, len(self.values), self.span), STEP
            )
            numbers += jnp.where(numbers >= 0, 0.0, jnp.nan)
            table = jnp.dot(_shifted_copies(numbers, len(table)), self.values, precision="highest")
        # Read the table at Γ ε₀, by a cubic B-spline. Beyond its ends that gives NaN.
        lg_products = jnp.asarray(lg_gamma) + jnp.log10(2 * energy_scale(environment))
        place = lg_products / STEP - self.span.start
        below = jnp.floor(place)
        t = (place - below + jnp.where((below > 0) & (below < len(table) - 2), 0, jnp.nan))[:, None]
        spline = (
            (1 - t) ** 3,
            4 - 6 * t**2 + 3 * t**3,
            4 - 6 * (1 - t) ** 2 + 3 * (1 - t) ** 3,
            t**3,
        )
        near = (table.at[below.astype(int) + step].get(mode="clip") for step in range(-1, 3))
        return weighted_sum(spline, near).T / 6


def _lg_x(first: int, energies: int, span: range) -> np.ndarray:
    """Return every lg(ε / ε₀) at which some row of a table meets some energy of a kernel."""
    return STEP * np.arange(first - span[-1], first + energies - span.start)


def _shifted_copies(values: Float[Array, " x"], count: int) -> Float[Array, "copy energy"]:
    """Return values[count - 1 + energy - copy], with no indexing, whose gradient is slow."""
    size = len(values)
    repeated = jnp.dot(jnp.ones((count, 1)), jnp.pad(values, (0, 1))[None], precision="highest")
    rows = repeated.ravel()[: count * size].reshape(count, size)
    return rows[:, count - 1 :]


class BoxRates(NamedTuple):
    """The rates in a source, in units of iron's rate of escape at 10^19 eV."""

    escape: Species
    shapes: Float[Array, "shape node cell"]  # of the network
    components: Float[Array, "component node cell"]  # of a nucleon's collisions
    unit: Array  # the factor on the kernels' rates
    steepness: Array  # of iron's rate in Γ, which the tables must be able to follow


class Box(eqx.Module):
    """The tables of every environment in a model. Its `species` are nuclei, and last nucleons."""

    network: Network
    kernels: (
        RateKernels  # the network's shapes, iron's total in parts, and the components of `landing`
    )
    collisions: RateKernels | None  # by channel, for the secondaries
    landing: Landing | None
    species: tuple[Nucleus, ...] = eqx.field(static=True)
    made_for: tuple = eqx.field(static=True)  # all that the tables depend on, but for the nuclei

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
        channels, iron, components = jnp.split(rates, [count, count + len(PARTS)])
        # The photons' density is fixed by iron's ratio of the two times at 10^19 eV.
        iron = scaled(iron, propagation)
        lower, reference = iron[-2], iron[-1]
        steepness = jnp.log(reference / lower) / (STEP * LN10)
        steepness = jnp.where(reference > _NEXT_TO_NONE * iron.max(), steepness, jnp.inf)
        unit = jnp.exp(LN10 * environment.lg_escape_ratio) / reference
        unit += jnp.where(steepness < STEEPEST, 0.0, jnp.nan)
        channels, components = (
            unit * rate[:, :-2].reshape(len(rate), *shape) for rate in (channels, components)
        )
        # The spline may undershoot next to a threshold.
        channels, pions = jnp.maximum(channels, 0.0), jnp.maximum(components[:1].sum(0)[None], 0.0)
        components = jnp.where(pions > 0, components, 0.0)
        shapes = jnp.concatenate([channels, pions, jnp.zeros_like(pions)])  # nothing decays

        # Rates of escape, over that of the same iron, which is appended as a last row
        lg_energy = lg_rest_energy([[nucleus.mass] for nucleus in self.species]) + lg_gamma
        lg_energy = np.vstack([lg_energy, np.full_like(lg_gamma, LG_REFERENCE)])
        times = escape_times(environment, (*self.species, IRON), lg_energy)
        escape = times[-1, 0] / times[:-1] + jnp.where(times[:-1] > 0, 0.0, jnp.nan)
        return BoxRates(escape.reshape(-1, *shape), shapes, components, unit, steepness)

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
        network, (escape, shapes, components, *_) = self.network, inside
        # The nuclei inside, from the heaviest down
        held = gain[:-1]
        if len(held):
            rates = summed(scaled(network.rates, propagation), shapes)
            held = _held_nuclei(network.links, escape[:-1] + rates[: len(held)], rates, held)

        def made(counts: Array) -> Array:
            return fed_by_parents(scaled(counts, propagation), shapes, held, [(slice(None), None)])

        # The nucleons that they set free. Neutrons leave at once, and protons are held.
        neutrons = made(network.neutrons)
        protons = gain[-1] + made(network.nucleons - network.neutrons)
        mass, charge = np.reshape(self.species[:-1], (-1, 2)).T.astype(float)
        bound = summed(jnp.asarray(np.array([charge, mass - charge])), held)
        if self.landing is not None:
            kept, freed = _held_protons(grid, self.landing, components, escape[-1], protons, bound)
            protons, neutrons = escape[-1] * kept, neutrons + freed
        return (
            jnp.concatenate([escape[:-1] * held, (protons + neutrons)[None]]),
            protons / escape[-1] + bound.sum(axis=0),
            jnp.concatenate([neutrons[None], made(network.betas)]),
        )


def _held_nuclei(links: Links, leaving: Array, rates: Array, gain: Array) -> Array:
    """Solve leaving × N = gain + what the parents leave."""

    def solve_one(nucleus: Array, gained: Array) -> Array:
        return gained / row_at(leaving, nucleus)

    return jax.lax.custom_linear_solve(
        lambda held: leaving * held - links.gains(rates, held),
        gain,
        lambda _, gain: substitute(links.down, rates, solve_one, gain),
        lambda _, gain: substitute(links.up, rates, solve_one, gain),
    )


def _held_protons(
    grid: Grid,
    landing: Landing,
    components: Float[Array, "component node cell"],
    escape: OnNodes,
    gain: OnNodes,
    bound: Float[Array, "2 node cell"],
) -> tuple[OnNodes, OnNodes]:
    """Return the protons that are held, and the neutrons that collisions give.

    Protons and neutrons that are `bound` in nuclei collide too. A collision lowers Γ, so the cells
    are solved from the top down.
    """
    nodes, places, components = grid.nodes, places_in_segment(grid), jnp.moveaxis(components, -1, 0)
    bound = jnp.moveaxis(bound, -1, 0)
    # A cell's own equation: escape and collisions, less the protons that land in it again
    within = (components[:, None, :, :, None] * landing[..., :nodes][places]).sum(axis=2)
    leaving = (escape.T + components[:, 0])[..., None] * np.eye(nodes)
    inverse = cell_inverses(leaving - within[:, 0].swapaxes(1, 2))
    gain = gain.T + (bound[..., None] * within).sum(axis=(1, 2))

    def solve_cell(landed: Landed, cell: Any) -> tuple[Landed, Any]:
        gain, inverse, components, bound, place = cell
        protons, neutrons = landed.here(grid, place)
        held = ((gain + protons)[:, None] * inverse).sum(axis=0)
        colliding = bound + np.array([[1.0], [0.0]]) * held
        # A proton is left by a proton that keeps its charge, and by a neutron that changes it.
        events = jnp.stack([colliding, colliding[::-1]])[:, :, None] * components
        deposits = landing[0] if len(landing) == 1 else landing[place]
        jumped = jnp.tensordot(events, deposits, 3, precision="highest")
        return landed.in_next_cell(grid, place, jumped), (held, neutrons + jumped[1, :nodes])

    cells = gain, inverse, components, bound, jnp.asarray(places)
    nothing = Landed.nothing(grid, 2, landing.shape[-1])
    held, neutrons = jax.lax.scan(solve_cell, nothing, cells, reverse=True)[1]
    return held.T, neutrons.T


def box_for(
    sources: Sequence[Source], propagation: Propagation, grid: Grid, known: Box | None
) -> Box | None:
    """Return the tables that these sources need: the `known` ones, if they are right for them."""
    enclosed = [source for source in sources if source.environment is not None]
    if not (nuclei := {nucleus for source in enclosed for nucleus in source.nuclei}):
        return None
    has_pions = propagation.photopion != "none"
    needs = propagation.cross_sections, propagation.heavy_cross_sections, has_pions, grid
    if known is not None and known.made_for == needs and nuclei <= set(known.species):
        return known
    with jax.ensure_compile_time_eval():
        return _tabulated(needs, tuple(sorted(nuclei)), float_type().name)


class _NarrowField:
    """Photons within about 0.1 dex. With a black body's, its rates span those of any field."""

    def tail(self, energy: np.ndarray, z: float) -> np.ndarray:
        return 1e9 / (1 + np.minimum(energy / 1e-3, 1e10) ** 16)


@lru_cache(maxsize=4)
def _tabulated(made_for: tuple, accelerated: tuple[Nucleus, ...], precision: str) -> Box:
    tables, heavy, has_pions, grid = made_for
    propagation = Propagation(tables, "none", heavy_cross_sections=heavy)
    transitions = network_transitions(propagation, accelerated[-1].mass, accelerated)
    chosen, channels = few_shapes(transitions, [CMB, _NarrowField()], 0.0)
    photopion = sophia()
    iron = _total_of_iron(propagation, has_pions * photopion.weighted().weights[0])
    lg_gamma = np.append(grid.lg_edges, LG_GAMMA_OF_IRON)
    kernels_of = partial(RateKernels.of, lg_gamma_min=lg_gamma.min(), lg_gamma_max=lg_gamma.max())
    components, landing = (
        _landing_components(photopion, grid) if has_pions else (Interaction.stack([]), None)
    )
    return Box(
        Network.of(transitions, channels),
        kernels_of(Interaction.stack([chosen, iron, components])),
        kernels_of(photopion.collisions) if has_pions else None,
        landing,
        (*transitions.nuclei, PROTON),
        made_for,
    )


def _total_of_iron(propagation: Propagation, of_pions: np.ndarray) -> Interaction:
    """Return 1 / τ_int of iron, with a channel for each part that the propagation scales."""
    try:
        ways = network_transitions(propagation, IRON.mass, [IRON]).ways
    except InputError:
        ways = []
    parts = np.zeros((len(PARTS), len(of_pions)))
    for way in (way for way in ways if way.parent == IRON and way.process != "decay"):
        weights = way.interaction.weights[0] if way.interaction else way.strength * of_pions
        _, scales = BUILT_IN[way.process]
        parts[PARTS.index(scales)] += weights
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


def _landing_components(photopion: Photopion, grid: Grid) -> tuple[Interaction, Landing]:
    """Return a few components whose sum gives the landing of every channel, and each one's rate.

    The first has the rate of all collisions. The others only move nucleons, so none is lost.
    """
    changes, number = photopion.neutron_probability[:, None], photopion.nucleon.number
    outcomes = np.hstack([(1 - changes) * number, changes * number])
    mean = outcomes.mean(axis=0)
    cumulative = (outcomes - mean).cumsum(axis=1)
    # Photons of one energy meet a nucleon at every angle, and so reach all the channels below.
    rates = photopion.collisions.weights.cumsum(axis=1).T / 100 ** LG_ENERGIES[:, None]
    total = rates.sum(axis=1, keepdims=True)
    judged = rates / (total + RARE * total.max()) @ cumulative
    # Take singular vectors until they give every cumulative distribution.
    bases, count = np.linalg.svd(judged, full_matrices=False)[2], 0
    while abs(judged - judged @ bases[:count].T @ bases[:count]).max() > TOLERANCE:
        count += 1
    weights = np.vstack([np.ones(len(number)), bases[:count] @ cumulative.T])
    in_x = np.vstack([mean, np.diff(bases[:count], prepend=0)]).reshape(count + 1, 2, -1)
    landing = np.einsum(
        "tkx,pnxl->pktnl", in_x, deposits(photopion.nucleon.lg_x, grid), optimize=True
    )
    return photopion.collisions.combine(weights), jnp.asarray(landing)
