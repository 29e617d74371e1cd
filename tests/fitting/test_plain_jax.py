"""A likelihood in a user's own code. Adam, SVI and a network's fit are tested with the manual."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import COARSE, population

import uhecr_jax as uj
from uhecr_jax.core.batching import CPU_CHUNK

pytestmark = pytest.mark.slow


def test_any_vector_is_within_the_bounds_and_values_come_back(auger, auger_fit):
    space, best = auger.unconstrained(), auger_fit.best
    x = np.random.default_rng(0).normal(0, 30, (200, len(space.start)))
    values = jax.jit(jax.vmap(space.values))(x)
    for name, (low, high) in auger.ranges.items():
        assert ((low <= values[name]) & (values[name] <= high)).all()
    np.testing.assert_allclose(sum(values[name] for name in values if "fractions" in name), 1)

    at_best = jax.jit(uj.Unconstrained.deviance)(space, space.vector(best.values))
    assert at_best == pytest.approx(best.deviance, abs=1e-6)
    np.testing.assert_allclose(space.vector({}), space.start, atol=1e-9)
    with pytest.raises(uj.InputError, match=r"nuclei\.gamma is 3\.5, outside its bounds"):
        space.vector({"nuclei.gamma": 3.5})
    with pytest.raises(uj.InputError, match=r"use jax\.vmap"):
        space.values(x)


def test_each_mock_of_many_truths_is_that_of_its_own_truth(auger):
    count, shared = CPU_CHUNK + 44, {"nuclei.emissivity": 5e44}
    truths = {
        "nuclei.gamma": np.linspace(-2, 2, count),
        "systematics.xmax_shift": np.linspace(3, -3, count),
    }
    mocks = uj.draw_mocks(auger, shared | truths, seed=3)
    keys = jax.vmap(jax.random.split)(jax.random.split(jax.random.key(3), count))[:, 0]
    whole = jax.jit(jax.vmap(auger.draw))(
        keys, truths | {"nuclei.emissivity": np.full(count, 5e44)}
    )
    for part, points in whole.items():
        np.testing.assert_allclose(mocks.observed[part], points, rtol=1e-10)
    pulls = np.array(mocks.centres["systematics.xmax_shift"]) - truths["systematics.xmax_shift"]
    assert pulls.std() == pytest.approx(1, abs=3 / np.sqrt(2 * count))
    for values, given in ((truths, 5), (shared, None)):
        with pytest.raises(uj.InputError, match="number of mocks is not clear"):
            uj.draw_mocks(auger, values, given)


def test_a_network_stands_for_the_parameters_below_its_name():
    def shape(nucleus, lg_energy, z, net):
        return jnp.exp(net(lg_energy - 19) - 10 ** (lg_energy - 20))

    first, other = (
        eqx.nn.MLP("scalar", "scalar", 3, 1, jnp.tanh, key=jax.random.key(seed)) for seed in (0, 1)
    )
    source = uj.CustomPopulation("nn", shape, nuclei=["H"], parameters={"net": first})
    model = uj.Model(source, resolution=COARSE, lg_energy_min=18.4, lazy=True)
    changed = model.with_values({"nn.net": other}).populations[0].parameters["net"]
    assert eqx.tree_equal(changed, eqx.filter(other, eqx.is_array))
    with pytest.raises(uj.InputError, match=r'no parameter "nn\.nett\.layers'):
        model.with_values({"nn.nett": other})


def test_a_dict_of_shifts_keeps_their_priors(auger):
    nested = {"systematics": {"xmax_width_shift": 1.5}}
    assert auger.penalties(nested)["systematics.xmax_width_shift"] == 1.5**2


def test_a_likelihood_widens_a_grid_that_is_too_short():
    name, source = "a.lg_rigidity_cutoff", population(fractions={"H": 1.0})
    short, wide = (
        uj.Likelihood(
            uj.Model(source, resolution=COARSE, lazy=True, **ends),
            uj.Data("auger-2020"),
            [name],
            bounds={name: (19.0, 21.0)},
        )
        for ends in ({"lg_energy_min": 19.6, "lg_gamma_max": 12.0}, {"lg_energy_min": 18.4})
    )
    assert (short.model.grid, short.model.clock) == (wide.model.grid, wide.model.clock)
    deviance = jax.jit(uj.Likelihood.deviance)
    np.testing.assert_allclose(*(deviance(each, {name: 21.0}) for each in (short, wide)), 1e-12)
