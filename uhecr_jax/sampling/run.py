"""Sample a likelihood's posterior."""

import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

from uhecr_jax.fitting.fit import Fit, check_fittable, fit
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.migrations import free_as_in_checkpoint
from uhecr_jax.sampling.chains import Chains
from uhecr_jax.sampling.chart import weights_of_minima
from uhecr_jax.sampling.checkpoint import Checkpoint, read_checkpoint
from uhecr_jax.sampling.model import stated_priors
from uhecr_jax.sampling.plan import CHAINS, DRAWS, SEGMENT, TARGET_ACCEPTANCE, WARMUP, Plan
from uhecr_jax.sampling.posterior import Posterior
from uhecr_jax.sampling.space import Space

SECONDS_BETWEEN_CHECKPOINTS = 2.0


def check_samplable(likelihood: Likelihood) -> None:
    """Refuse a likelihood that cannot be fitted, or that has an improper prior."""
    check_fittable(likelihood)
    stated_priors(likelihood)


def sample(
    likelihood: Likelihood,
    minima: Fit | None = None,
    *,
    chains: int = CHAINS,
    warmup: int = WARMUP,
    draws: int = DRAWS,
    target_acceptance: float = TARGET_ACCEPTANCE,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    progress: Callable[[int], object] | None = None,
) -> Posterior:
    """Return draws from the posterior, by NUTS. Check `problems` of the result.

    Args:
        likelihood: The model, the data and what is free.
        minima: A fit, from whose minima the chains start. By default one is made.
        chains: Their number.
        warmup: The draws of each chain that adapt the sampler, and are thrown away.
        draws: The draws of each chain that are kept.
        target_acceptance: A lower one is faster, and diverges more often.
        seed: Of the random numbers.
        checkpoint: A file that keeps the chains, from which the same call goes on to the same
            result.
        progress: It is told how many draws each chain has made, warm-up included.

    Examples:
        >>> import jax, uhecr_jax as uj
        >>> jax.config.update("jax_enable_x64", True)
        >>> likelihood = uj.Analysis.load("fits/auger.toml").likelihood(uj.default_directory())
        >>> posterior = uj.sample(likelihood, draws=300)
        >>> posterior.draws["nuclei.gamma"].shape
        (4, 300)
    """
    plan = Plan(chains, warmup, draws, target_acceptance, seed)
    check_samplable(likelihood)
    minima = minima or fit(likelihood)
    if stored := read_checkpoint(Path(checkpoint)) if checkpoint else None:
        likelihood = likelihood.replaced(free=free_as_in_checkpoint(likelihood.free, stored))
    space = Space(likelihood, minima.best.quadratic)
    store = Checkpoint(Path(checkpoint), likelihood, space, plan) if checkpoint else None
    state = store.chains(stored) if store and stored else Chains.at_minima(space, minima, plan)
    written = time.monotonic()
    try:
        while len(state.segments) < plan.segments:
            state = state.advanced(likelihood, space, plan)
            if store and time.monotonic() - written > SECONDS_BETWEEN_CHECKPOINTS:
                store.write(state)
                written = time.monotonic()
            if progress:
                progress(min(len(state.segments) * SEGMENT, warmup + draws))
    finally:  # after an interrupt too
        if store and state.segments:
            store.write(state)
    # Drop the warm-up, and turn the coordinates back into parameters.
    kept = jax.tree.map(lambda column: column[:, :draws], state.draws(plan.warmup_segments))
    statistics = kept._asdict()
    vectors = np.stack([space.vector(chain, np) for chain in statistics.pop("y")])
    weights = weights_of_minima(space, minima)
    return Posterior(likelihood, vectors, statistics, minima, weights, seed)
