import copy

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import COARSE, population

import uhecr_jax as uj
from uhecr_jax.fitting.curvature import Quadratic, polish
from uhecr_jax.fitting.fit import response_error
from uhecr_jax.parameters.free import Coordinates, Free

gradient = jax.jit(jax.grad(uj.Likelihood.deviance, argnums=1))


def test_the_fit_leaves_the_wrong_basin_and_reports_both_minima(auger_fit):
    best, other = auger_fit.minima[:2]
    assert auger_fit.converged
    assert best.deviance == pytest.approx(58.0, abs=0.5)
    assert best.values["nuclei.gamma"] == pytest.approx(1.365, abs=0.1)
    assert best.values["nuclei.lg_rigidity_cutoff"] == pytest.approx(18.668, abs=0.04)
    assert best.values["systematics.xmax_shift"] == pytest.approx(-2.23, abs=0.2)
    assert best.values["nuclei.emissivity"] == pytest.approx(4.67e44, abs=0.25e44)
    assert other.deviance == pytest.approx(73.8, abs=1)
    assert other.values["nuclei.gamma"] == pytest.approx(0.16, abs=0.1)


def test_a_fraction_at_zero_has_the_error_at_which_the_deviance_rises_by_one(auger, auger_fit):
    best, name = auger_fit.best, "nuclei.fractions.H"
    assert best.at_bound == {name: "lower"}
    assert best.values[name] == 0
    held = Free(
        tuple(
            p._replace(low=best.errors[name]) if p.name == name else p
            for p in auger.free.parameters
        )
    )
    shifted = best.values | {
        name: best.errors[name],
        "nuclei.fractions.He": best.values["nuclei.fractions.He"] - best.errors[name],
    }
    restricted = copy.copy(auger)
    object.__setattr__(restricted, "free", held)
    assert polish(restricted, held.pack(shifted), 30).deviance - best.deviance == pytest.approx(
        1, rel=0.3
    )


@given(
    gamma=st.sampled_from([-4.0, 3.0]),
    lg_cutoff=st.sampled_from([17.5, 21.0]),
    emissivity=st.sampled_from([0.0, 5e44]),
    only=st.integers(0, 4),
)
def test_two_derivatives_are_finite_in_every_corner(auger, gamma, lg_cutoff, emissivity, only):
    corner = Quadratic.at(auger, np.array([gamma, lg_cutoff, emissivity, *np.eye(5)[only], 6.0]))
    assert np.isfinite([corner.deviance, *corner.gradient, *corner.hessian.ravel()]).all()


@given(st.lists(st.floats(-20, 20).filter(lambda x: abs(x) > 0.1), min_size=9, max_size=9))
def test_any_coordinates_lie_within_the_bounds(auger, x):
    vector = np.asarray(
        jax.jit(Coordinates.vector)(Coordinates(auger.free, auger.values()), np.array(x))
    )
    low, high = auger.free.limits
    assert (vector >= low).all() and (vector <= high).all()
    assert vector[auger.free.simplexes["nuclei.fractions"]].sum() == pytest.approx(1)


@pytest.mark.slow
def test_the_sensitivities_match_refits(auger, auger_fit):
    changes = {
        "propagation.ebl_scale": 0.002,
        "nuclei.evolution_index": 0.01,
        "systematics.energy_shift": 0.005,
    }
    best = auger_fit.best
    for name, predicted in uj.sensitivities(auger, best, changes).items():
        refit = uj.fit(auger.rebuilt({name: auger.values()[name] + changes[name]})).best
        for moved in ("nuclei.gamma", "nuclei.emissivity", "nuclei.fractions.N"):
            assert predicted.moves[moved] == pytest.approx(
                refit.values[moved] - best.values[moved], rel=0.1
            )


def test_a_fit_that_is_stopped_early_says_so(auger):
    result = uj.fit(auger, max_steps=1)
    assert not result.converged
    assert "max_steps" in result.best.problem


@pytest.fixture(scope="module")
def spectrum():
    return uj.Data("auger-2020", lg_energy_min=19.0)


def fit_of(source, data, free, **options):
    model = uj.Model(source, resolution=COARSE, lg_energy_min=18.9, lazy=True)
    likelihood = uj.Likelihood(model, data, free, **options)
    return likelihood, uj.fit(likelihood, starts=6)


@pytest.mark.slow
def test_two_equal_populations_cannot_be_told_apart(spectrum):
    twins = [population(name, fractions={"N": 1.0}) for name in "ab"]
    _, result = fit_of(twins, spectrum, ["a.emissivity", "b.emissivity"])
    assert "do not constrain a.emissivity, b.emissivity" in result.best.problem
    assert np.isinf(result.best.errors["a.emissivity"])


@pytest.mark.slow
def test_a_neural_network_is_fitted_like_any_source(spectrum):
    def injection(nucleus, lg_energy, z, network):
        return jnp.exp(network(lg_energy[None] - 19.5) - 2.3 * (lg_energy - 19))

    network = eqx.nn.MLP(1, "scalar", 3, 1, jnp.tanh, key=jax.random.key(0))
    source = uj.CustomPopulation("a", injection, nuclei=["N"], parameters={"network": network})
    likelihood, result = fit_of(
        source, spectrum, ["a.network", "a.emissivity"], priors={"a.network": uj.Normal(0.0, 3.0)}
    )
    assert result.converged
    assert result.best.parts["spectrum"] < 30
    assert response_error(likelihood, result.best.values) < 1e-3


@pytest.mark.slow
def test_the_expansion_and_the_solver_find_the_same_free_ebl(spectrum):
    source, free = (
        population(fractions={"N": 1.0}, lg_rigidity_cutoff=19.5),
        ["a.gamma", "a.emissivity", "propagation.ebl_scale"],
    )
    likelihood, result = fit_of(
        source, spectrum, free, priors={"propagation.ebl_scale": uj.Normal(1.0, 0.1)}
    )
    best = result.best
    assert result.converged
    assert abs(best.values["propagation.ebl_scale"] - 1) > 0.01
    slopes = gradient(likelihood.rebuilt({}, "solver"), best.values)
    step = best.quadratic.covariance @ likelihood.free.pack(slopes) / 2
    np.testing.assert_array_less(abs(step), 0.1 * best.quadratic.errors)
