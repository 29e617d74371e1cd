"""The Fisher information, against the Hessian on noiseless data and the scatter of mocks."""

import jax
import numpy as np
import pytest
from support import terms_of

import uhecr_jax as uj
from uhecr_jax.data.messengers import GammaRays
from uhecr_jax.fitting.curvature import Quadratic
from uhecr_jax.likelihood.likelihood import at_exposure

pytestmark = pytest.mark.slow
TRUTH = {
    "nuclei.gamma": 1.3,
    "nuclei.lg_rigidity_cutoff": 18.65,
    "nuclei.emissivity": 4.7e44,
    "systematics.xmax_shift": -1.0,
}


def test_it_is_half_the_hessian_on_noiseless_data(auger):
    forecast = uj.fisher(auger, TRUTH)
    noiseless = auger.with_observed(jax.jit(uj.Likelihood.predictions)(auger, TRUTH))
    hessian = Quadratic.at(noiseless, auger.free.pack(auger.complete(TRUTH))).hessian
    units = np.outer(*[np.diag(hessian) ** -0.5] * 2)
    assert forecast.names == list(auger.free.names)
    np.testing.assert_allclose(2 * forecast.matrix * units, hessian * units, atol=1e-8)


def test_the_exposure_scales_the_data_and_not_the_priors(auger):
    prior = np.diag([name == "systematics.xmax_shift" for name in auger.free.names])
    now, later = (uj.fisher(auger, TRUTH, scale=scale).matrix - prior for scale in (1.0, 30.0))
    units = np.outer(*[np.diag(later) ** -0.5] * 2)
    np.testing.assert_allclose(later * units, 30 * now * units, atol=1e-8)


def test_its_errors_are_the_scatter_of_fits_to_mocks(auger):
    # So much exposure makes the model linear, and keeps every fraction off zero.
    _, planned = at_exposure(auger, 3000)
    fits = uj.fit_mocks(planned, uj.draw_mocks(planned, TRUTH, 320), [TRUTH], max_steps=2000)
    scatter = [fits.values[name].std() for name in auger.free.names]
    errors = uj.fisher(auger, TRUTH, scale=3000).errors
    np.testing.assert_allclose([*errors.values()], scatter, rtol=3 / np.sqrt(2 * 320))


@pytest.mark.parametrize("kind", ["histograms", "unequal errors"])
def test_a_terms_information_is_the_variance_of_its_score(kind):
    if kind == "histograms":
        (term,) = terms_of(uj.Data(xmax="auger-2014", lg_energy_min=19.3))
        ((part, counts),) = term.observed.items()
        mean = np.full(counts.shape, 100 / counts.shape[1])
        change = mean * np.linspace(-1, 1, counts.shape[1])  # which keeps each bin's total
    else:
        (term,) = terms_of(uj.Data(xmax="auger-2017"))
        part, mean = "xmax_mean", term.observed["xmax_mean"]
        term = term.replaced(errors_high=jax.tree.map(lambda low: 3 * low, term.errors_low))
        change = np.ones(len(mean))
    predicted = term.observed | {part: mean}

    def score(key):
        mock = term.with_observed(term.draw(key, predicted))
        return jax.grad(
            lambda t: mock.deviances(predicted | {part: mean + t * change})[part].sum()
        )(0.0)

    scores = jax.jit(jax.vmap(score))(jax.random.split(jax.random.key(0), 2000)) / 2
    information = (change**2 / term.variances(predicted)[part]).sum()
    np.testing.assert_allclose(np.var(scores), information, rtol=3 * np.sqrt(2 / 2000))


class Above(uj.CustomTerm):
    def sums(self):
        return [uj.flux_sum([19.0, 19.5, 20.0])]

    def expected(self, flux):
        return flux


class CountsAbove(Above, uj.PoissonTerm):
    pass


class FluxAbove(Above, uj.GaussianTerm):
    pass


class Robust(FluxAbove):
    def deviance(self, observed, expected):
        return abs(observed - expected)


def test_a_users_term_has_the_information_of_its_curvature_or_is_refused():
    mean = np.array([30.0, 4.0])
    counts = CountsAbove("t", observed=mean, exposure=5.0)
    for custom in (counts, FluxAbove("t", observed=mean, error=[3.0, 0.5])):
        (term,) = terms_of(uj.Data(terms=[custom]))
        curvature = jax.jit(jax.hessian(lambda x, term: term.deviances({"t": x})["t"].sum()))
        np.testing.assert_allclose(
            term.variances({"t": mean})["t"], 2 / np.diag(curvature(mean, term))
        )
    (term,) = terms_of(uj.Data(terms=[Robust("t", observed=mean, error=1.0)]))
    with pytest.raises(uj.InputError, match='"t" has no known Fisher'):
        term.variances({"t": mean})


def test_what_the_data_do_not_constrain_has_no_covariance(auger):
    forecast = uj.fisher(auger, TRUTH | {"nuclei.emissivity": 0.0})
    assert "does not constrain nuclei.gamma" in repr(forecast)
    with pytest.raises(uj.InputError, match=r"do not constrain nuclei\.gamma"):
        _ = forecast.errors


def test_what_has_no_known_information_is_refused_by_name(auger):
    with pytest.raises(uj.InputError, match='extra: "mine" has no known Fisher'):
        uj.fisher(auger.replaced(extra_names=("mine",)))
    with pytest.raises(uj.InputError, match="scale is 0"):
        uj.fisher(auger, scale=0)
    one = np.ones(1)
    table = GammaRays(
        lg_e_low=9 * one,
        lg_e_high=10 * one,
        intensity=3e-7 * one,
        intensity_err=3e-8 * one,
        name="sky",
    )
    (bound,) = terms_of(uj.Data(gamma_rays=table))
    with pytest.raises(uj.InputError, match='"gamma_rays" has no known Fisher'):
        bound.variances({})
