"""No table, response or compiled program outlives what it was made for."""

import os
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import COARSE, EDGES, population, with_source

import uhecr_jax as uj
from uhecr_jax.core.tracing import Program
from uhecr_jax.observables.window import Window, ln_a_powers
from uhecr_jax.physics.photon_fields import ebl_model
from uhecr_jax.response.direct import DirectSolve
from uhecr_jax.storage import cache

OUTER = {"slope": 1.0}


def swapped(model, **changes):
    return eqx.tree_at(lambda tree: tree.propagation, model, uj.Propagation("talys", **changes))


@pytest.fixture(scope="module")
def weights(small):
    return Window(tuple(EDGES[2:8]), tuple(EDGES[3:9]), ln_a_powers(0)).weights(small.grid, 14)


def test_a_swapped_propagation_gets_its_own_rates(small):
    fresh = uj.Model(
        small.populations, uj.Propagation("talys", "kneiske"), COARSE, lg_energy_min=18.0
    )
    other = swapped(small, ebl="kneiske")
    assert_allclose(uj.flux(other, EDGES).total, uj.flux(fresh, EDGES).total, rtol=1e-12)
    with pytest.raises(uj.InputError, match="tabulated for another ebl"):
        uj.solve(other.propagation, small.rates, small.injection())
    with pytest.raises(uj.InputError, match="yields were made for another EBL"):
        uj.neutrino_flux(fresh, [18.0, 19.0], uj.NeutrinoYields(small))


def test_parts_that_do_not_fit_the_steps_are_refused(small):
    with pytest.raises(uj.InputError, match="Build a new Model"):
        swapped(small, z_max=1.0).density()
    with pytest.raises(uj.InputError, match="evolution ends at z = 1"):
        with_source(small, population(evolution=uj.TabulatedEvolution([0, 1], [1, 1]))).density()
    near = population(nearest_distance=3.0)
    with pytest.raises(uj.InputError, match="different grids"):
        other = uj.Model(near, small.propagation, COARSE, lg_energy_min=18.0, lazy=True)
        uj.solve(small.propagation, small.rates, jax.eval_shape(other.injection))


@pytest.mark.parametrize("change", [{"ebl": "none"}, {"ebl_scale": 2.0}])
def test_a_model_changed_under_its_response_is_refused(auger, change):
    changed = eqx.tree_at(lambda tree: tree.model.propagation, auger, uj.Propagation(**change))
    for use in (uj.fit, lambda likelihood: likelihood.deviance({})):
        with pytest.raises(uj.InputError, match="changed after its response was built"):
            use(changed)


def reading(nucleus, lg_energy, z):
    return jnp.exp(-OUTER["slope"] * (lg_energy - 19) ** 2)


class Reading(uj.Evolution):
    def __call__(self, z):
        return (1 + z) ** OUTER["slope"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: uj.CustomPopulation("a", reading, nuclei=["N"]),
        lambda: population(evolution=Reading()),
    ],
    ids=["shape", "evolution"],
)
def test_a_new_source_sees_a_changed_global_and_an_old_one_never_does(small, monkeypatch, make):
    inject = jax.jit(lambda model: model.injection().rate)
    old = with_source(small, make())
    before = inject(old)
    assert jax.tree.structure(with_source(small, make())) == jax.tree.structure(old)
    monkeypatch.setitem(OUTER, "slope", 3.0)
    new = with_source(small, make())
    assert_allclose(inject(new), new.injection().rate, rtol=1e-12)
    assert not np.allclose(inject(new), before, atol=0)
    with pytest.raises(uj.InputError, match="Make it anew"):
        old.injection()


def test_a_new_likelihood_sees_a_changed_global(small, monkeypatch):
    def build():
        extra = {"own": lambda values: OUTER["slope"] * values["a.gamma"]}
        return uj.Likelihood(
            small, uj.Data("auger-2020"), ["a.gamma"], method="solver", extra=extra
        )

    extras, old = jax.jit(uj.Likelihood.extras), build()
    assert extras(old, {})["own"] == 2
    monkeypatch.setitem(OUTER, "slope", 3.0)
    assert extras(build(), {})["own"] == 6
    with pytest.raises(uj.InputError, match="Make it anew"):
        uj.fit(old)


def test_code_is_known_by_what_it_computes_wherever_it_is_traced():
    def digest(table):
        return Program.of(lambda x: jax.jit(lambda y: jnp.interp(y, table, table**2))(x), 0.0)

    table = np.linspace(0, 1, 5000)
    first, changed = digest(table), table.copy()
    changed[2500] += 1e-12
    assert digest(table.copy()) == first != digest(changed)
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("points",))
    found, whole = [], jax.sharding.PartitionSpec()
    inside = jax.shard_map(
        lambda: found.append(digest(table)),
        mesh=mesh,
        in_specs=(),
        out_specs=whole,
        check_vma=False,
    )
    jax.eval_shape(inside)
    assert found == [first]


@pytest.mark.slow
def test_a_parameter_of_z_without_bounds_is_exact_at_any_value(small, weights):
    def fading(nucleus, lg_energy, z, rate):
        return jnp.exp(-((lg_energy - 19) ** 2) - rate * z)

    model = with_source(
        small, uj.CustomPopulation("a", fading, nuclei=["N"], parameters={"rate": 0.0})
    )
    response, far = uj.Response(model, weights, {"a.rate": (-np.inf, np.inf)}), {"a.rate": 60.0}
    assert_allclose(jax.jit(response)(far), DirectSolve(model, weights)(far), rtol=1e-9)


class Dimmed:
    def __init__(self, share):
        self.share, self.whole = share, ebl_model("gilmore")

    def tail(self, energy, z):
        return self.share * self.whole.tail(energy, z)


def test_a_users_photon_field_is_cached_by_what_it_gives(small, weights, tmp_path):
    def matrix(share):
        return uj.Response(swapped(small, ebl=Dimmed(share)), weights[:1], {}, tmp_path).matrices[0]

    first = matrix(0.5)
    np.testing.assert_array_equal(matrix(0.5), first)
    assert len(list(tmp_path.iterdir())) == 1
    assert not np.allclose(matrix(1.0), first, atol=0)


def test_methods_can_be_jitted(small, auger):
    assert jax.jit(auger.deviance)({}) == pytest.approx(jax.jit(uj.Likelihood.deviance)(auger, {}))
    assert_allclose(jax.jit(small.density)().values, small.density().values, rtol=1e-6, atol=1e-60)


@pytest.mark.slow
def test_a_truncated_program_is_replaced_and_the_folder_has_a_limit(tmp_path):
    code = (
        "import sys, pathlib, jax; from uhecr_jax.storage.cache import keep_programs_in; "
        "keep_programs_in(pathlib.Path(sys.argv[1])); print(jax.jit(lambda x: x + 1)(1))"
    )

    def run():
        done = subprocess.run(
            [sys.executable, "-c", code, tmp_path], capture_output=True, text=True
        )
        assert (done.stdout, done.stderr) == ("2\n", "")

    run()
    (entry,) = tmp_path.iterdir()
    size, stale = entry.stat().st_size, tmp_path / "jit_old-0-cache"
    for kept in (size // 2, 0):
        os.truncate(entry, kept)
        with stale.open("wb") as file:
            file.truncate(cache.PROGRAMS_LIMIT + 1)
        os.utime(stale, (0, 0))
        run()
        assert entry.stat().st_size > 0.9 * size and not stale.exists()
