"""One block of every chain: NumPyro's NUTS within a chart, and Metropolis jumps between charts.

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
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.sampling.chart import LOGISTIC_VARIANCE, Chart, ln_logistic
from uhecr_jax.sampling.plan import BLOCK
from uhecr_jax.sampling.space import Point, Space

MAX_TREE_DEPTH = 10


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


def _potential(likelihood: Likelihood, space: Space, atlas: Atlas, index: Array, z: Point) -> Array:
    y = atlas.chart(index).point(space, z)
    guesses = jax.vmap(lambda chart: chart.ln_density(space, y))(atlas.charts)
    ln_weights = jnp.log(atlas.weights)
    ln_share = ln_weights[index] + ln_logistic(z) - jax.nn.logsumexp(ln_weights + guesses)
    return -space.ln_posterior(likelihood, y) - ln_share


def _block(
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
    randomness = jax.random.split(moves, BLOCK), jax.random.uniform(jumps, (BLOCK, 2))
    return jax.lax.scan(step, (index, atlas.chart(index).latent(space, y)[0]), randomness)[1]


@jax.jit
def _sharded(shared: Any, starts: Any) -> Draws:
    """Return the next block of some chains, which are shared out evenly over the devices."""
    chains, devices = len(starts[0]), jax.local_devices()
    used = max(count for count in range(1, len(devices) + 1) if chains % count == 0)

    def on_device(shared: Any, starts: Any) -> Draws:
        together = None if chains == used else chains // used
        return jax.lax.map(partial(_block, *shared), starts, batch_size=together)

    return jax.shard_map(
        on_device,
        mesh=Mesh(np.array(devices[:used]), ("chain",)),
        in_specs=(PartitionSpec(), PartitionSpec("chain")),
        out_specs=PartitionSpec("chain"),
        check_vma=False,
    )(shared, starts)


def advance(
    likelihood: Likelihood, space: Space, atlas: Atlas, may_jump: bool, starts: Any
) -> Draws:
    """Return the next block from each chain's (seed, chart, y)."""
    chains, shared = len(starts[0]), (likelihood, space, atlas, may_jump)
    # Chains in lockstep wait for the deepest tree, which pays on an accelerator alone.
    size = math.gcd(chains, jax.local_device_count()) if jax.default_backend() == "cpu" else chains
    groups = [tuple(column[i : i + size] for column in starts) for i in range(0, chains, size)]
    compiled = _sharded.lower(shared, groups[0]).compile()  # once, before the threads start
    blocks = in_threads(partial(compiled, shared), groups, thread_count())
    return Draws(*map(np.concatenate, zip(*blocks, strict=True)))
