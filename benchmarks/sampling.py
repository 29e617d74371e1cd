"""NUTS against emcee on the same compiled deviance, and the whole of `uhecr-jax sample`.

Both samplers start at the best fit and have the same priors. Their times include the warm-up and
leave out the compilation. emcee gets its walkers' deviances in one vectorised call.
"""

import json
import tempfile
import time
from pathlib import Path

import emcee
import jax
import jax.numpy as jnp
import numpy as np
from measure import COMMAND, FITS, report, run

import uhecr_jax as uj
from uhecr_jax.core.machine import thread_count
from uhecr_jax.sampling.space import Space

ANALYSIS = FITS / "auger.toml"
WALKERS, STEPS, BURN_IN = 64, 7000, 700  # some 50 autocorrelation times, as emcee asks


def clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def with_nuts(likelihood: uj.Likelihood, minima: uj.Fit) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the draws, their least effective number, and the wall and CPU seconds."""
    uj.sample(likelihood, minima, warmup=100, draws=10)
    start = clocks()
    posterior = uj.sample(likelihood, minima)
    spent = clocks() - start
    return posterior.vectors, posterior.ess_bulk_min, spent


def with_emcee(likelihood: uj.Likelihood, minima: uj.Fit) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the same for the ensemble sampler."""
    space = Space(likelihood, minima.best.quadratic)
    centre, generator = space.coordinates(minima.best.quadratic.vector), np.random.default_rng(0)

    def ln_posterior(likelihood: uj.Likelihood, y: jax.Array) -> jax.Array:
        is_inside = ((space.low < y) & (y < space.ceiling(y))).all()
        return jnp.where(is_inside, space.ln_posterior(likelihood, y), -jnp.inf)

    compiled, resident = jax.jit(jax.vmap(ln_posterior, (None, 0))), jax.device_put(likelihood)
    sampler = emcee.EnsembleSampler(
        WALKERS, len(centre), lambda y: np.asarray(compiled(resident, y)), vectorize=True
    )
    ball = centre + 1e-3 * generator.random((WALKERS, len(centre)))
    state = emcee.State(ball, random_state=np.random.RandomState(0).get_state())
    jax.block_until_ready([compiled(resident, ball[:count]) for count in (WALKERS, WALKERS // 2)])
    start = clocks()
    sampler.run_mcmc(state, STEPS)
    spent = clocks() - start
    vectors = np.stack([space.vector(y, np) for y in sampler.get_chain(discard=BURN_IN)])
    longest = emcee.autocorr.integrated_time(vectors, tol=0).max()
    return vectors, WALKERS * (STEPS - BURN_IN) / longest, spent


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cache, out = Path(folder, "cache"), Path(folder, "out")
        command = [*COMMAND, "sample", ANALYSIS, "--out", out, "--overwrite"]
        cold, warm = run(command, cache), run(command, cache)
        result = json.loads((out / "result.json").read_text())
        report("sample: seconds with an empty cache", cold.seconds)
        report("sample: seconds with a full cache", warm.seconds, at_most=30)
        report("sample: peak memory in GB", max(cold.gigabytes, warm.gigabytes), at_most=2)
        report("sample: largest R-hat - 1", result["r_hat_max"] - 1, at_most=0.01)
        report("sample: divergences", result["divergences"], at_most=0)
        report("sample: least effective sample size", result["ess_bulk_min"], at_least=1000)
        jax.config.update("jax_enable_x64", True)
        likelihood = uj.Analysis.load(ANALYSIS).likelihood(cache)
    minima = uj.fit(likelihood)
    ours, our_draws, our_time = with_nuts(likelihood, minima)
    report("sample: the chains' share of the repeated command", our_time[0] / warm.seconds)
    theirs, their_draws, their_time = with_emcee(likelihood, minima)
    for clock, (label, target) in enumerate([("second", 3), ("CPU second", None)]):
        rates = our_draws / our_time[clock], their_draws / their_time[clock]
        detail = f"{rates[0]:.0f} and {rates[1]:.0f}, on {thread_count()} threads"
        what = f"effective samples per {label}, NUTS over emcee"
        report(what, rates[0] / rates[1], at_least=target, detail=detail)
    medians = [np.median(each, axis=(0, 1)) for each in (ours, theirs)]
    apart = abs(medians[0] - medians[1]) / ours.std(axis=(0, 1))
    report("largest difference of their medians, in σ", apart.max(), at_most=0.15)


if __name__ == "__main__":
    main()
