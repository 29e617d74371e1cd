"""The draws against a posterior that is known exactly; the alarms; and resuming."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from calibrating import calibrate, uniformity
from scipy import stats

import uhecr_jax as uj
from uhecr_jax.sampling.model import stated_priors

EXACT = {
    "nuclei.gamma": lambda x: 0.7 * stats.norm.cdf(x, -2, 0.1) + 0.3 * stats.norm.cdf(x, 2, 0.2),
    "nuclei.emissivity": stats.loguniform(1e40, 1e52).cdf,
    "own.emissivity": stats.truncnorm(-0.5, np.inf, 1e44, 2e44).cdf,
    "nuclei.fractions.N": stats.beta(3.0, 2.7, scale=0.6).cdf,
    "nuclei.fractions.H": stats.beta(0.7, 5.0, scale=0.6).cdf,
    "nuclei.fractions.Fe": stats.beta(2.0, 3.7, scale=0.6).cdf,
    "systematics.xmax_shift": stats.norm.cdf,
}


@pytest.mark.parametrize("name", EXACT)
def test_each_marginal_is_the_exact_one(valleys_posterior, name):
    assert stats.kstest(valleys_posterior.thinned(2000)[name], EXACT[name]).pvalue > 1e-3


def test_an_array_follows_its_curved_valley(valleys_posterior):
    draws = valleys_posterior.thinned(2000)
    first, second = draws["own.knots"].T
    assert stats.kstest((first - draws["nuclei.gamma"] ** 2) / 0.05, "norm").pvalue > 1e-3
    assert stats.kstest(second / 10, "uniform").pvalue > 1e-3
    assert valleys_posterior.summary()["own.knots"]["value"].shape == (2,)
    assert not valleys_posterior.problems
    np.testing.assert_allclose(valleys_posterior.weights, [0.7, 0.3], rtol=0.05)


def test_what_the_data_leave_to_the_prior_is_named(valleys_posterior):
    (caution,) = valleys_posterior.cautions
    assert "own.knots[1]" in caution and "nuclei.emissivity" in caution
    assert "gamma" not in caution and "xmax_shift" not in caution


def test_bad_draws_raise_each_alarm(valleys_posterior):
    vectors, statistics = valleys_posterior.vectors.copy(), valleys_posterior.statistics
    vectors[..., 0] = -abs(vectors[..., 0])
    (unvisited,) = replace(valleys_posterior, vectors=vectors).problems
    assert "no chain visited" in unvisited
    assert f"about {valleys_posterior.weights[1]:.0%}" in unvisited
    vectors[0, :, 0] += 4
    (disagreeing,) = replace(valleys_posterior, vectors=vectors).problems
    assert "R-hat of nuclei.gamma" in disagreeing
    diverged = replace(valleys_posterior, statistics=statistics | {"diverging": np.eye(4) > 0})
    assert "4 of the trajectories diverged" in diverged.problems[0]
    (legend,) = uj.plot_corner(diverged, ["own.knots"]).legends
    assert "CANNOT BE TRUSTED" in legend.get_title().get_text()


@pytest.mark.parametrize("stop", [50, 125])  # within the warm-up, and after it
def test_an_interrupted_run_resumes_to_the_same_draws(valleys, valleys_fit, tmp_path, stop):
    def interrupt(done):
        if done == stop:
            raise KeyboardInterrupt

    run, path, seen = (
        partial(uj.sample, valleys, valleys_fit, warmup=100, draws=60),
        tmp_path / "c",
        [],
    )
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=path, progress=interrupt)
    resumed = run(checkpoint=path, progress=seen.append)
    assert (seen[0], seen[-1]) == (stop + 25, 160)
    np.testing.assert_array_equal(resumed.vectors, run().vectors)


def test_a_foreign_checkpoint_is_refused_and_a_damaged_one_replaced(valleys, valleys_fit, tmp_path):
    path = tmp_path / "checkpoint.npz"
    run = partial(uj.sample, minima=valleys_fit, warmup=100, draws=10, checkpoint=path)
    first = run(valleys)
    other_data = valleys.with_observed({key: each + 1 for key, each in valleys.observed.items()})
    for foreign in (partial(run, valleys, seed=1), partial(run, other_data)):
        with pytest.raises(uj.InputError, match="another analysis"):
            foreign()
    path.write_bytes(path.read_bytes()[:500])
    with pytest.warns(UserWarning, match="damaged"):
        np.testing.assert_array_equal(run(valleys).vectors, first.vectors)


@pytest.mark.slow
def test_truths_rank_uniformly_among_the_draws_of_their_mocks(few_counts):
    short = {"chains": 2, "warmup": 100, "draws": 75, "target_acceptance": 0.85}
    ranks = [trial.ranks for trial in calibrate(few_counts, 50, starts=1, **short)]
    for name in ranks[0]:
        assert uniformity([each[name] for each in ranks], bins=5) > 1e-3, name


def test_an_emissivitys_default_prior_does_not_follow_its_start(undetected_from):
    priors = [stated_priors(undetected_from(start)) for start in (1e42, 1e46)]
    assert priors == [{"nuclei.emissivity": uj.LogUniform(1e40, 1e52)}] * 2


@pytest.mark.slow
def test_an_emissivity_that_is_not_detected_is_an_upper_limit_with_its_prior(undetected_from):
    posterior = uj.sample(undetected_from(1e44), draws=2000)
    lg_signal = np.linspace(-4, 1, 2001)
    below = np.cumsum(np.exp(-(100**lg_signal) / 2))
    limit = 1e44 * 10 ** np.interp(0.95, below / below[-1], lg_signal)
    assert posterior.summary()["nuclei.emissivity"]["upper_limit"] == pytest.approx(limit, rel=0.15)
    assert re.search(r"< \d\.\de43 +95% limit, log-uniform from 1e40 to 1e52", repr(posterior))
