"""A flux function gives the solver's numbers and gradients, alone and in batches."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import COARSE, EDGES, population

import uhecr_jax as uj
from uhecr_jax.core.batching import CPU_CHUNK

pytestmark = pytest.mark.slow
VALUES = {
    "a.gamma": 1.2,
    "a.lg_rigidity_cutoff": 19.41,
    "a.emissivity": 3e44,
    "a.fractions.H": 0.45,
    "a.fractions.N": 0.55,
}


@pytest.fixture(scope="module")
def flux_of(small):
    return uj.flux_function(small, EDGES, list(VALUES))


def everything(flux):
    groups = (flux.group(*group) for group in ((1, 1), (2, 4), (5, 22), (2, 56)))
    return jnp.stack([flux.total, *groups, *flux.ln_a_moments()])


def test_it_has_the_solvers_values_and_gradients(small, flux_of):
    def with_gradient(flux_at):
        def summed(values):
            found = everything(flux_at(values))
            return (jnp.log(found) * np.linspace(1, 2, found.size).reshape(7, -1)).sum(), found

        return jax.jit(jax.grad(summed, has_aux=True))(VALUES)

    slopes, found = with_gradient(flux_of)
    exact_slopes, exact = with_gradient(lambda values: uj.flux(small.with_values(values), EDGES))
    np.testing.assert_allclose(found, exact, rtol=1e-6)
    np.testing.assert_allclose([*slopes.values()], [*exact_slopes.values()], rtol=1e-6)


def test_a_batch_is_a_loop_and_can_be_differentiated(flux_of):
    gammas = np.linspace(0.0, 2.5, 2 * CPU_CHUNK + 7)
    batch = jax.vmap(lambda gamma: everything(flux_of({"a.gamma": gamma})))
    loop = [flux_of({"a.gamma": gamma}) for gamma in jnp.asarray(gammas[::37])]
    np.testing.assert_allclose(jax.jit(batch)(gammas)[::37], [*map(everything, loop)], rtol=1e-11)

    slopes = jax.jit(jax.grad(lambda gammas: jnp.log(batch(gammas)[:, 0, 3]).sum()))(gammas)
    ln_flux = np.log(jax.jit(batch)(gammas)[:, 0, 3])
    np.testing.assert_allclose(slopes[1:-1], np.gradient(ln_flux, gammas)[1:-1], atol=1e-4)


def test_a_million_spectra_take_little_beyond_their_output(flux_of):
    gammas = {"a.gamma": jax.ShapeDtypeStruct((10**6,), float)}
    batch = jax.jit(jax.vmap(uj.FluxFunction.__call__, (None, 0))).lower(flux_of, gammas)
    assert batch.compile().memory_analysis().temp_size_in_bytes < 1e8


def test_an_evolution_holds_within_its_bounds_and_nowhere_else(small):
    name = "a.evolution_index"
    flux_of = uj.flux_function(small, EDGES[::5], [name], {name: (-2.0, 4.0)})
    for index in (-2.0, 0.7, 4.0):
        exact = uj.flux(small.with_values({name: index}), EDGES[::5]).total
        np.testing.assert_allclose(flux_of({name: index}).total, exact, rtol=1e-6)
    with pytest.raises(uj.InputError, match=r"outside the bounds \[-2, 4\]"):
        flux_of({name: 4.5})
    assert np.isnan(everything(jax.jit(flux_of)({name: 4.5}))).all()


@pytest.mark.parametrize(
    ("particle", "cascade", "edges"),
    [
        ("neutrinos", "solved", [17.4, 18.0, 18.5, 19.0]),
        ("photons", "solved", [17.0, 18.0, 19.0]),
        ("photons", "universal", [8.0, 9.0, 10.0]),
    ],
)
def test_the_secondaries_are_the_solvers(particle, cascade, edges):
    propagation = uj.Propagation("talys", cascade=cascade)
    lowest = 16.0 if cascade == "universal" else 18.0
    source = population(fractions={"H": 1.0})
    model = uj.Model(source, propagation, COARSE, lg_energy_min=lowest - 0.2)
    values = {"a.gamma": 1.7, "a.lg_rigidity_cutoff": 20.3}
    found = uj.flux_function(model, edges, list(values), particle=particle)(values)
    there = model.with_values(values)
    is_photons = particle == "photons"
    exact = uj.photon_flux(there, edges) if is_photons else uj.neutrino_flux(there, edges).total
    assert (exact > 0).all()
    np.testing.assert_allclose(found.total, exact, rtol=1e-6)
    for read in (found.ln_a_moments, lambda: found.group(1, 1)):
        with pytest.raises(uj.InputError, match="only nuclei"):
            read()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda flux_of: flux_of({"a.evolution_index": 1.0}), "List it as free"),
        (lambda flux_of: flux_of({"a.gama": 1.0}), 'no parameter "a.gama"'),
        (lambda flux_of: flux_of({"a.gamma": np.ones(2)}), "holds 2 values.*jax.vmap"),
        (lambda flux_of: flux_of({"a.emissivity": -1.0}), "must be 0 or more"),
        (lambda flux_of: flux_of({"a.gamma": jnp.asarray(1.0)}).group(3, 14), "whole groups"),
    ],
)
def test_what_it_cannot_answer_is_refused(flux_of, call, message):
    with pytest.raises(uj.InputError, match=message):
        call(flux_of)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"particle": "neutrino"}, 'no particle "neutrino"'),
        ({"free": "a.gamma"}, "Give a list"),
        ({"lg_edges": [16.0, 17.0]}, "lower lg_energy_min"),
        ({"lg_edges": [1e17, 1e18], "particle": "neutrinos"}, "log10"),
        ({"bounds": {"a.lg_rigidity_cutoff": (18.0, 30.0)}}, "beyond any grid"),
    ],
)
def test_what_it_cannot_be_built_for_is_refused(small, changes, message):
    with pytest.raises(uj.InputError, match=message):
        uj.flux_function(small, **{"lg_edges": EDGES, "free": list(VALUES)} | changes)
