"""A magnetic horizon for each population."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import COARSE, EDGES, population

import uhecr_jax as uj
from uhecr_jax.observables.window import Window, ln_a_powers

NEAR = {"lg_critical_rigidity": 18.0, "spacing": 1.5}
FAR = {"lg_critical_rigidity": 18.5, "spacing": 2.5}
LIGHT = {"fractions": {"H": 0.5, "He": 0.5}}
WINDOW = Window(tuple(EDGES[:-1:3]), tuple(EDGES[1::3]), ln_a_powers(0))


def model_of(*sources, horizon=None, **options):
    propagation = uj.Propagation("talys", magnetic_horizon=horizon)
    return uj.Model(sources, propagation, COARSE, lg_energy_min=18.0, **options)


def density_of(*sources, horizon=None):
    return np.asarray(model_of(*sources, horizon=horizon).density().values)


@pytest.mark.slow
def test_populations_behind_different_horizons_are_the_sum_of_their_runs():
    keys = [LIGHT | {"gamma": gamma} for gamma in (1.0, 2.0, 2.5)]
    together = density_of(
        population("a", **keys[0]),
        population("b", **keys[1], magnetic_horizon=FAR),
        population("c", **keys[2], magnetic_horizon=False),
        horizon=NEAR,
    )
    apart = [
        density_of(population(**k), horizon=h) for k, h in zip(keys, (NEAR, FAR, None), strict=True)
    ]
    assert_allclose(together, sum(apart), rtol=1e-8, atol=1e-12 * together.max())
    assert abs(apart[1] / density_of(population(**keys[1])) - 1)[-1, :, 5].min() > 0.1


@pytest.mark.slow
def test_a_single_source_works_beside_a_horizon_in_the_solver_and_the_response():
    single = uj.SingleSource(
        "s", gamma=2.0, lg_rigidity_cutoff=19.5, distance=30, luminosity=1e42, **LIGHT
    )
    model = model_of(population(**LIGHT, magnetic_horizon=FAR), single)
    alone = [model.replaced(populations=(source,)).density().values for source in model.populations]
    assert_allclose(model.density().values, sum(alone), rtol=1e-8, atol=1e-12 * alone[0].max())
    values = {"a.magnetic_horizon.spacing": 1.7, "a.magnetic_horizon.lg_critical_rigidity": 18.4}
    ranges = dict(zip(values, [(1.5, 3.0), (18.3, 18.6)], strict=True))
    response = uj.Response(model, WINDOW.weights(model.grid, 4), ranges)
    exact = (uj.flux(model.with_values(values), EDGES).total * np.diff(10**EDGES))[::3]
    assert_allclose(response(values), exact, rtol=3e-3)
    with pytest.raises(uj.InputError, match="was fixed when the response was built"):
        uj.Response(model, WINDOW.weights(model.grid, 4)[:1])(values)


def test_a_horizon_is_a_parameter_of_its_population(auger_analysis):
    own = auger_analysis.with_values({"nuclei.magnetic_horizon": FAR})
    own = own.with_values({"nuclei.magnetic_horizon.spacing": 3.0})
    assert own.model(lazy=True).values()["nuclei.magnetic_horizon.spacing"] == 3
    none = own.with_values({"nuclei.magnetic_horizon": False, "propagation.magnetic_horizon": NEAR})
    model = none.model(lazy=True)
    assert not [name for name in model.values() if name.startswith("nuclei.magnetic")]
    assert (
        "no population is behind" in model.idle_parameters()["propagation.magnetic_horizon.spacing"]
    )
    with pytest.raises(uj.InputError, match="as a table, or false for none"):
        auger_analysis.with_values({"nuclei.magnetic_horizon": True})


def test_what_needs_straight_paths_is_refused_behind_it():
    place = {"distance": 30, "luminosity": 1e42}
    with pytest.raises(uj.InputError, match="magnetic_horizon = false"):
        model_of(population(**place), horizon=NEAR, lazy=True)
    model_of(population(**place, magnetic_horizon=False), horizon=NEAR, lazy=True)
    model = model_of(population(magnetic_horizon=FAR), lazy=True)
    with pytest.raises(uj.InputError, match="behind a magnetic horizon"):
        uj.share_within(model, EDGES, 10.0)
    with pytest.raises(uj.InputError, match="a magnetic horizon needs"):
        uj.flux_by_method(model, EDGES, "combined")
