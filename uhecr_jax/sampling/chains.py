"""The chains, segment by segment: NumPyro's NUTS within a chart, and jumps between charts.

A chain's state is a chart k and a latent point z. With the charts' weights w and densities q, its
target is posterior(y) × w_k q_k(y) / Σ w q(y) × |dy/dz|. The sum over k is the posterior, however
poor the charts are.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float
from numpyro.infer.hmc import hmc

from uhecr_jax.core.machine import in_threads, thread_count
from uhecr_jax.fitting.fit import Fit
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.sampling.chart import (
    LOGISTIC_VARIANCE,
    NEGLIGIBLE,
    Chart,
    chart_at_minimum,
    chart_of_draws,
    ln_logistic,
    weights_of_minima,
)
from uhecr_jax.sampling.plan import SEGMENT, Plan
from uhecr_jax.sampling.space import Point, Space

MAX_TREE_DEPTH = 10
FIRST_STEP_SIZE = 0.2
EARLY_ACCEPTANCE = 0.88  # long steps are cheap, and a divergence in the warm-up does no harm
REFITS = (0.1, 0.2, 0.35, 0.55, 0.8)  # the shares of the warm-up after which charts are refitted


class Atlas(NamedTuple):
    """The charts, stacked along a first axis, each with its weight and its step size."""

    charts: Chart
    weights: Float[Any, " chart"]
    step_sizes: Float[Any, " chart"]

    def chart(self, index: Any) -> Chart:
        """Return one chart."""
        return Chart(*(stack[index] for stack in self.charts))


class Draws(NamedTuple):
    """Draws by chain, and NUTS's statistics under ArviZ's names."""

    y: Float[Any, "chain draw coordinate"]
    chart: Any
    diverging: Any
    acceptance_rate: Any
    n_steps: Any
    step_size: Any
    energy: Any


class Chains(NamedTuple):
    """All that the next segment depends on, apart from the plan."""

    atlas: Atlas
    segments: tuple[Draws, ...] = ()

    @classmethod
    def at_minima(cls, space: Space, fit: Fit, plan: Plan) -> "Chains":
        """Give a chart to each of the most probable minima, as far as there are chains."""
        weights = weights_of_minima(space, fit)
        kept = [index for index in np.argsort(-weights) if weights[index] > NEGLIGIBLE]
        kept = kept[: plan.chains]
        charts = [chart_at_minimum(space, fit.minima[index].quadratic) for index in kept]
        return cls(Atlas(_stack(charts), weights[kept], np.full(len(kept), FIRST_STEP_SIZE)))

    def draws(self, first_segment: int = 0) -> Draws:
        """Return the draws from a segment on."""
        columns = zip(*self.segments[first_segment:], strict=True)
        return Draws(*(np.concatenate(column, axis=1) for column in columns))

    def advanced(self, likelihood: Likelihood, space: Space, plan: Plan) -> "Chains":
        """Return the chains one segment further on."""
        done = len(self.segments)
        refits = [round(share * plan.warmup_segments) for share in REFITS]
        seeds = np.random.SeedSequence([plan.seed, done]).generate_state(2 * plan.chains)
        starts = seeds.reshape(-1, 2), *self._positions(space, plan)
        # Each chain stays in its own minimum until that is charted.
        segment = _advance(likelihood, space, self.atlas, done >= refits[-1], starts)
        chains = self._replace(segments=(*self.segments, segment))
        # In the warm-up, adapt the step sizes: freely until the last refit, then ever less.
        if done < plan.warmup_segments:
            since = done + 1 - refits[-1]
            target = EARLY_ACCEPTANCE if since < 0 else plan.target_acceptance
            chains = chains._with_step_sizes(target, gain=1 / max(since, 1))
        return chains._refitted(space) if done + 1 in refits else chains

    def _positions(self, space: Space, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        if self.segments:
            return self.segments[-1].chart[:, -1], self.segments[-1].y[:, -1]
        # One chain for each chart, and the others by weight.
        weights, index = self.atlas.weights, list(range(len(self.atlas.weights)))
        while len(index) < plan.chains:
            index.append(int((weights / np.bincount(index)).argmax()))
        y, step = self.atlas.charts.origin[index], 0.1 * self.atlas.charts.width[index]
        # Off the bounds, where the latent point is infinite.
        y = np.maximum(y, space.low + step)
        for i in range(y.shape[1]):
            ceiling = space.high[i] - y @ space.earlier_fractions[i]
            margin = np.minimum(step[:, i], (ceiling - space.low[i]) / 2)
            y[:, i] = np.minimum(y[:, i], ceiling - margin)
        return np.array(index), y

    def _with_step_sizes(self, target: float, gain: float) -> "Chains":
        """Move the step sizes towards the target: the rejections go as their square."""
        segment, sizes = self.segments[-1], self.atlas.step_sizes.copy()
        for index, size in enumerate(sizes):
            rates = segment.acceptance_rate[(segment.chart == index) & (segment.step_size == size)]
            if len(rates) >= SEGMENT // 2:
                factor = np.sqrt((1 - target) / (1.0001 - rates.mean()))
                sizes[index] *= min(factor, 2.0) ** gain
        return self._replace(atlas=self.atlas._replace(step_sizes=sizes))

    def _refitted(self, space: Space) -> "Chains":
        """Fit each chart anew to its later draws."""
        draws = self.draws(len(self.segments) // 4)
        charts = [
            chart_of_draws(space, draws.y[draws.chart == index], self.atlas.chart(index))
            for index in range(len(self.atlas.weights))
        ]
        return self._replace(atlas=self.atlas._replace(charts=_stack(charts)))


def _stack(charts: list[Chart]) -> Chart:
    return Chart(*map(np.stack, zip(*charts, strict=True)))


def _potential(likelihood: Likelihood, space: Space, atlas: Atlas, index: Array, z: Point) -> Array:
    y = atlas.chart(index).point(space, z)
    guesses = jax.vmap(lambda chart: chart.ln_density(space, y))(atlas.charts)
    ln_weights = jnp.log(atlas.weights)
    ln_share = ln_weights[index] + ln_logistic(z) - jax.nn.logsumexp(ln_weights + guesses)
    return -space.ln_posterior(likelihood, y) - ln_share


def _segment(
    likelihood: Likelihood, space: Space, atlas: Atlas, may_jump: Array, start: Any
) -> Draws:
    potential, charts = partial(_potential, likelihood, space, atlas), len(atlas.weights)

    def step(state: Any, randomness: Any) -> Any:
        (index, z), (key, (choice, threshold)) = state, randomness
        # One NUTS step within the chain's chart
        begin, move = hmc(partial(potential, index), algo="NUTS")
        moved = move(
            begin(
                z,
                num_warmup=0,
                step_size=atlas.step_sizes[index],
                inverse_mass_matrix=jnp.full(len(z), LOGISTIC_VARIANCE),
                adapt_step_size=False,
                adapt_mass_matrix=False,
                max_tree_depth=MAX_TREE_DEPTH,
                rng_key=key,
            )
        )
        statistics = moved.diverging, moved.accept_prob, moved.num_steps, atlas.step_sizes[index]
        # Then a Metropolis jump to the same z in another chart
        if charts > 1:
            other = (index + 1 + (choice * (charts - 1)).astype(index.dtype)) % charts
            gain = moved.potential_energy - potential(other, moved.z)
            index = jnp.where(may_jump & (jnp.log(threshold) < gain), other, index)
        y = atlas.chart(index).point(space, moved.z)
        return (index, moved.z), Draws(y, index, *statistics, moved.energy)

    seed, index, y = start
    moves, jumps = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"))
    randomness = jax.random.split(moves, SEGMENT), jax.random.uniform(jumps, (SEGMENT, 2))
    return jax.lax.scan(step, (index, atlas.chart(index).latent(space, y)[0]), randomness)[1]


@jax.jit
def _sharded(shared: Any, starts: Any) -> Draws:
    """Return the next segment of some chains, which are shared out evenly over the devices."""
    chains, devices = len(starts[0]), jax.local_devices()
    used = max(count for count in range(1, len(devices) + 1) if chains % count == 0)

    def on_device(shared: Any, starts: Any) -> Draws:
        together = None if chains == used else chains // used
        return jax.lax.map(partial(_segment, *shared), starts, batch_size=together)

    return jax.shard_map(
        on_device,
        mesh=Mesh(np.array(devices[:used]), ("chain",)),
        in_specs=(PartitionSpec(), PartitionSpec("chain")),
        out_specs=PartitionSpec("chain"),
        check_vma=False,
    )(shared, starts)


def _advance(
    likelihood: Likelihood, space: Space, atlas: Atlas, may_jump: bool, starts: Any
) -> Draws:
    """Return the next segment from each chain's (seed, chart, y)."""
    chains, shared = len(starts[0]), (likelihood, space, atlas, may_jump)
    # Chains in lockstep wait for the deepest tree, which pays on an accelerator alone.
    size = math.gcd(chains, jax.local_device_count()) if jax.default_backend() == "cpu" else chains
    groups = [tuple(column[i : i + size] for column in starts) for i in range(0, chains, size)]
    compiled = _sharded.lower(shared, groups[0]).compile()  # once, before the threads start
    segments = in_threads(partial(compiled, shared), groups, thread_count())
    return Draws(*map(np.concatenate, zip(*segments, strict=True)))
