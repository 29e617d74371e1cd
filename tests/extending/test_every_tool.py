"""A user's source, terms, extra, ties and subclass go through every tool, with one deviance."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uhecr_jax as uj
from uhecr_jax.fitting.mocks import Experiment, draw_mocks, fit_mocks, simulate
from uhecr_jax.observables.flux import bin_weights

PEAK, SILICON = "bump.lg_peak", "bump.fractions.Si"
FREE = [PEAK, "bump.emissivity", "bump.fractions", "mass.offset"]
PRIORS = {"mass.offset": uj.Normal(0.0, 0.1), SILICON: uj.Normal(0.3, 0.05)}
TIES = {"a.lg_rigidity_cutoff": PEAK, "a.emissivity": lambda v: 0.5 * v["bump.emissivity"]}


def pull_on_the_power(values):
    return ((values["a.emissivity"] / 1e44 - values["a.gamma"] / 2) / 0.05) ** 2


class Subclass(uj.Likelihood):
    def penalties(self, values):
        return super().penalties(values) | {"mine": ((values[PEAK] - 18.4) / 0.02) ** 2}

    def deviance(self, values):
        return super().deviance(values) + 30 * values["mass.offset"] - 1000


@pytest.fixture(scope="module")
def likelihood(build):
    return build(FREE, Subclass, priors=PRIORS, ties=TIES, extra={"power": pull_on_the_power})


@pytest.fixture(scope="module")
def by_hand(pair, own_data):
    """The same deviance from the solver's flux, with nothing of the likelihood's."""
    (spectrum,) = own_data.spectra
    edges = np.append(spectrum.lg_e_low, spectrum.lg_e_high[-1])

    def numbers(model, edges):
        density, edges = model.density(), np.array(edges)
        weights = bin_weights(density.grid, density.masses, edges[:-1], edges[1:])
        return np.einsum("apc,abpc->ab", density.values, weights), np.log(density.masses)

    def poisson(counts, mean):
        return 2 * np.sum(stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean))

    def deviance(values):
        values = {name: float(value) for name, value in values.items()}
        offset, power = values.pop("mass.offset"), values["bump.emissivity"] / 2
        model = pair.with_values(
            values | {"a.lg_rigidity_cutoff": values[PEAK], "a.emissivity": power}
        )
        counts = numbers(model, edges)[0].sum(axis=0) * spectrum.exposure / spectrum.unfolding
        by_mass, ln_a = numbers(model, [19.0, 19.4, 20.0, 24.0])
        mean = (ln_a @ by_mass / by_mass.sum(axis=0))[:2] + offset
        pulls = [*((mean - [2.2, 2.7]) / 0.2), offset / 0.1, (values[SILICON] - 0.3) / 0.05]
        pulls += [(power / 1e44 - 1) / 0.05, (values[PEAK] - 18.4) / 0.02]
        events = poisson(spectrum.counts, counts) + poisson(3, 1e4 * by_mass[:, 2].sum())
        return events + np.sum(np.square(pulls)) + 30 * offset - 1000

    return deviance


@pytest.fixture(scope="module")
def result(likelihood):
    return uj.fit(likelihood, starts=4)


def test_the_fit_is_a_minimum_of_that_deviance(result, by_hand):
    best = result.best
    assert result.converged and set(best.values) == {*FREE, SILICON, "bump.fractions.N"} - {FREE[2]}
    assert best.deviance == pytest.approx(by_hand(best.values), rel=1e-8)
    assert {"mass", "events", "power", "mine", "other terms", SILICON} < set(best.parts)
    for name in (PEAK, "bump.emissivity", "mass.offset"):
        step = 0.05 * best.errors[name]
        below, above = (by_hand(best.values | {name: best.values[name] + s}) for s in (-step, step))
        assert abs(above - below) < 0.1 * (above + below - 2 * by_hand(best.values)), name


@pytest.mark.slow
def test_the_scan_and_the_profile_find_it(likelihood, result, by_hand):
    best = result.best
    (span,) = uj.profile_intervals(likelihood, result, [PEAK])[PEAK].spans
    scan = uj.scan(likelihood, {PEAK: [span.low, best.values[PEAK], span.high]})
    assert scan["converged"].all()
    assert_allclose(scan["deviance"] - best.deviance, [1, 0, 1], atol=0.01)
    point = {name: scan[name][0] for name in best.values}
    assert float(scan["deviance"][0]) == pytest.approx(by_hand(point), rel=1e-8)


@pytest.mark.slow
def test_mocks_are_fitted_with_it(likelihood, result):
    best = result.best
    mocks = draw_mocks(likelihood, best.values, 2000)
    assert_allclose(np.std(mocks.observed["mass"], axis=0), 0.2, rtol=0.06)
    assert_allclose(np.var(mocks.observed["events"]), np.mean(mocks.observed["events"]), rtol=0.15)
    assert_allclose(np.std(mocks.centres[SILICON]), 0.05, rtol=0.06)
    centres = {name: jnp.array(prior.mean) for name, prior in PRIORS.items()}
    itself = jax.tree.map(lambda each: each[None], Experiment(likelihood.observed, centres))
    assert_allclose(fit_mocks(likelihood, itself, [{}]).deviance, best.deviance, atol=1e-3)


def test_a_mock_data_set_holds_the_terms(likelihood, result):
    mass, events = simulate(likelihood, result.best.values, scale=100.0).custom
    expected = jax.jit(Subclass.predictions)(likelihood, result.best.values)
    assert (mass.error, events.exposure) == pytest.approx((0.02, 1e6))
    assert (abs(np.array(mass.observed) - expected["mass"]) < 4 * 0.02).all()
    assert abs(events.observed - 100 * expected["events"]) < 4 * (100 * expected["events"]) ** 0.5


def test_the_sensitivities_match_refits_with_it(likelihood, result):
    for name, change in {"a.gamma": 0.01, "a.fractions.H": 0.002}.items():
        (moves,) = (
            s.moves for s in uj.sensitivities(likelihood, result.best, {name: change}).values()
        )
        changed = {name: likelihood.values()[name] + change}
        if name == "a.fractions.H":
            changed["a.fractions.N"] = 1 - changed[name]
        refit = uj.fit(likelihood.rebuilt(changed), starts=4).best
        for moved in (SILICON, "bump.emissivity"):
            assert moves[moved] == pytest.approx(
                refit.values[moved] - result.best.values[moved], rel=0.05
            )


def test_numpyro_has_it_and_starts_at_the_fit(likelihood, result, by_hand):
    start = uj.numpyro_start(likelihood, result.best.values)

    @jax.jit
    def factors(sites):
        trace = numpyro.handlers.trace(numpyro.handlers.substitute(uj.numpyro_model, sites))
        sites = trace.get_trace(likelihood).values()
        return sum(s["fn"].log_factor.sum() for s in sites if s.get("is_observed"))

    own_site = (start["mass.offset"] / 0.1) ** 2
    assert own_site - 2 * factors(start) == pytest.approx(by_hand(result.best.values), rel=1e-8)


@pytest.mark.slow
def test_the_sampler_draws_from_it(likelihood, result, by_hand):
    posterior = uj.sample(likelihood, result, chains=2, warmup=200, draws=500)
    tree = posterior.to_datatree()
    deviances = tree["sample_stats"]["deviance"].values
    draw = {name: each[1, 7] for name, each in posterior.draws.items()}
    assert deviances[1, 7] == pytest.approx(by_hand(draw), rel=1e-8)
    # Near a Gaussian, the deviance lies above its minimum by the number of parameters on average.
    assert deviances.mean() - result.best.deviance == pytest.approx(4, abs=0.5)
    assert set(tree["posterior_predictive"].data_vars) == {"spectrum", "mass", "events"}
    # With two shares the Dirichlet prior is flat, which leaves the normal one.
    assert stats.kstest(posterior.prior_draws[SILICON], stats.norm(0.3, 0.05).cdf).pvalue > 1e-3
    strip = uj.plot_fit(likelihood, result.best.values, posterior.thinned(25)).axes[-1]
    assert [len(line.get_xdata()) for line in strip.lines if line.get_marker() == "o"] == [2, 1]
