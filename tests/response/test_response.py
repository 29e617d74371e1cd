import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EDGES, population, with_source

import uhecr_jax as uj
from uhecr_jax.observables.window import Window, ln_a_powers
from uhecr_jax.response.direct import DirectSolve
from uhecr_jax.storage import cache

evaluate = jax.jit(lambda observer, values: observer(values))


@pytest.fixture(scope="module")
def weights(small):
    return Window(tuple(EDGES[2:8]), tuple(EDGES[3:9]), ln_a_powers(1)).weights(small.grid, 14)


def assert_agree(model, weights, response, values, rtol=1e-3):
    expected = DirectSolve(model, weights)(values)
    np.testing.assert_allclose(
        evaluate(response, values), expected, rtol=rtol, atol=1e-9 * expected.max()
    )


@pytest.fixture(scope="module")
def with_m_free(small, weights):
    return uj.Response(small, weights, {"a.evolution_index": (-10.0, 10.0)})


@pytest.mark.filterwarnings("ignore:a.fractions sum to")
@given(
    gamma=st.floats(-4, 4),
    lg_cutoff=st.floats(18.3, 21),
    m=st.floats(-10, 10),
    protons=st.floats(0, 1),
)
def test_the_response_agrees_with_the_solver(
    small, weights, with_m_free, gamma, lg_cutoff, m, protons
):
    values = {"a.gamma": gamma, "a.lg_rigidity_cutoff": lg_cutoff, "a.evolution_index": m}
    assert_agree(
        small, weights, with_m_free, values | {"a.fractions.H": protons, "a.emissivity": 3e45}
    )


def test_the_rows_are_the_sum_over_the_nuclei(with_m_free):
    values = {"a.evolution_index": 3.0}
    by_nucleus = jax.jit(uj.Response.by_nucleus)(with_m_free, values)
    np.testing.assert_allclose(
        by_nucleus @ np.array([0.3, 0.7]), evaluate(with_m_free, values), rtol=1e-9
    )


def test_a_response_is_never_used_beyond_what_it_was_built_for(with_m_free):
    assert np.isnan(evaluate(with_m_free, {"a.evolution_index": 11.0})).all()
    with pytest.raises(uj.InputError, match="List it as free"):
        with_m_free({"propagation.ebl_scale": 1.1})


@pytest.mark.slow
def test_a_free_break_and_a_function_of_redshift_are_followed(small, weights):
    def softening(nucleus, lg_energy, z, rate):
        x = 10 ** (lg_energy - 19) / nucleus.charge
        return x ** (-rate * z / (1 + z)) * jnp.exp(-x)

    model = with_source(
        small,
        population(evolution=uj.BrokenPowerLaw(3.0, 1.0, -2.0)),
        uj.CustomPopulation("b", softening, nuclei=["He", "N"], parameters={"rate": 0.0}),
    )
    response = uj.Response(
        model, weights, {"a.evolution.z_break": (0.1, 2.0), "b.rate": (-1.0, 2.0)}
    )
    assert_agree(model, weights, response, {"a.evolution.z_break": 0.37, "b.rate": 1.3})


def test_the_expansion_in_the_propagation_agrees_with_the_solver(small, weights):
    ranges = {
        "propagation.ebl_scale": (0.5, 2.0),
        "propagation.alpha_scale": (0.0, 2.0),
        "propagation.cosmology.h0": (60.0, 80.0),
    }
    response = uj.Response(small, weights, ranges)
    generator = np.random.default_rng(0)
    for _ in range(10):
        assert_agree(
            small,
            weights,
            response,
            {name: generator.uniform(*span) for name, span in ranges.items()},
        )


def test_the_cache_is_keyed_by_all_that_matters_and_heals(small, weights, tmp_path, monkeypatch):
    def build(model=small, rows=weights[:2]):
        builds = []
        response = uj.Response(model, rows, {}, tmp_path, lambda: builds.append(1) or small.rates)
        return len(builds), response.matrices[0]

    built, matrix = build()
    assert built == 1
    assert build(small.with_values({"a.gamma": 0.0, "a.emissivity": 1e40}))[0] == 0
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    for damaged in (b"", whole[: len(whole) // 2], bytes(flipped)):
        path.write_bytes(damaged)
        built, again = build()
        assert built == 1
        np.testing.assert_array_equal(again, matrix)
    assert build()[0] == 0
    assert build(rows=weights[1:3])[0] == 1
    for name in ("propagation.ebl_scale", "propagation.cosmology.h0", "a.evolution_index"):
        assert build(small.with_values({name: small.values()[name] + 1}))[0] == 1


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert cache.cached(tmp_path / "file" / "cache", "key", lambda: {"a": np.ones(1)})["a"] == 1
