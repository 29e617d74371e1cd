"""The adjoint is written by hand, so it is held to the transpose that JAX derives."""

import time
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_code import Drag, Leak, NoPions
from support import COARSE, assert_lowers_for_cuda, population

import uhecr_jax as uj
from uhecr_jax.core import machine
from uhecr_jax.core.machine import in_threads
from uhecr_jax.physics.horizon import mode_weights
from uhecr_jax.response import adjoint
from uhecr_jax.response.adjoint import InjectionBasis, solve_adjoint
from uhecr_jax.response.direct import DirectSolve
from uhecr_jax.response.rows import Rows, of_charges
from uhecr_jax.secondaries.sums import EmitterWeights, secondary_totals
from uhecr_jax.solver import substitution
from uhecr_jax.solver.memory import adjoint_bytes

INJECTED = (4, 1, 14)
OWN = [Drag("drag", length=3e3), Leak("leak", length=1e4), NoPions("liv", lg_limit=11.0)]
HORIZON = {"lg_critical_rigidity": 18.5, "spacing": 2.0}


def model_of(resolution=COARSE, lg_energy_min=18.0, **physics):
    return uj.Model(
        population(), uj.Propagation(**physics), resolution, lg_energy_min=lg_energy_min
    )


def random_rows(model, count=2):
    return np.random.default_rng(1).random((count, 14, *model.grid.lg_gamma.shape))


def followed(model, weights):
    return Rows.of_flux(weights).on_nuclei(model.rates.followed, model.grid)


def derived(model, observable):
    shape = (model.clock.steps + 1, len(INJECTED), *model.grid.lg_gamma.shape)
    return jax.jit(jax.grad(lambda rate: observable(uj.Injection(rate, INJECTED))))(
        jnp.zeros(shape)
    )


def gains(model, rows):
    """Return the derivative of each row by the injection at every epoch."""
    cases = adjoint.fourier_modes(model.propagation, model.rates)
    shares = np.append(1.0, mode_weights())[: len(cases)]
    every_epoch = [InjectionBasis(np.eye(model.clock.steps + 1), INJECTED)]
    by_mode = adjoint.row_gains(cases, model.rates, rows, every_epoch)
    return np.tensordot(shares, [gain for (gain,) in by_mode], 1)


def assert_is_the_transpose(model):
    rows, rates = followed(model, random_rows(model)), model.rates
    found, weights = gains(model, rows)[-1], rows[-1]
    exact = derived(model, lambda q: (weights * uj.solve(model.propagation, rates, q).values).sum())
    np.testing.assert_allclose(found, exact, rtol=1e-9, atol=1e-12 * exact.max())


def test_it_is_the_transpose_of_the_solver(small):
    assert_is_the_transpose(small)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"photopion": "continuous"},
        {"resolution": uj.Resolution(0.033, 2, 10)},  # three cells to a block of the jumps
        {"resolution": uj.Resolution(0.25, 1, 8), "photopion": "none"},
        {"processes": OWN, "ebl_scale": 1.3},
        {"magnetic_horizon": HORIZON},
    ],
    ids=lambda keys: "-".join(keys),
)
def test_also_with_other_physics_and_cells(keys):
    assert_is_the_transpose(model_of(**keys))


@pytest.mark.slow
def test_also_where_a_nucleus_takes_several_turns(monkeypatch):
    monkeypatch.setattr(substitution, "_TURN_COST", 0)
    model = model_of()
    assert not model.rates.network.links.up.is_first.all()
    assert_is_the_transpose(model)


@pytest.mark.slow
def test_also_for_the_neutrinos_and_the_cascade():
    model = model_of(lg_energy_min=15.9, processes=OWN[2:])
    sums = Rows.of_cascade().sums + Rows.of_neutrinos(lambda lg_energy: 1.0 * (lg_energy > 17)).sums
    physics = model.propagation, model.rates
    of_emitters = EmitterWeights.of(model, model.rates, uj.NeutrinoYields(model), sums)
    for row, found in enumerate(gains(model, jax.device_get(of_emitters))):
        exact = derived(model, lambda q, row=row: secondary_totals(*physics, q, of_emitters)[row])
        np.testing.assert_allclose(found, exact, rtol=1e-9, atol=1e-12 * exact.max())


def arguments(model, modes):
    propagation = model.propagation.replaced(magnetic_horizon=uj.MagneticHorizon(**HORIZON))
    bases = [InjectionBasis(np.random.default_rng(2).random((2, model.clock.steps + 1)), INJECTED)]
    cases = adjoint.fourier_modes(propagation, model.rates, modes)
    return cases, model.rates, followed(model, random_rows(model, 5)), bases


@pytest.mark.slow
def test_an_accelerators_batches_give_the_same_and_fit_their_estimate(small, monkeypatch):
    cases, rates, rows, bases = given = arguments(small, [0.0, 3.0, 50.0])
    on_cpu = [*adjoint.row_gains(*given)]
    per_row = adjoint_bytes(small.grid, small.clock, len(rates.nuclei), 6)
    monkeypatch.setattr(machine, "batch_bytes", lambda: 10.5 * per_row)  # 2 cases of 5 rows
    np.testing.assert_allclose([*adjoint.row_gains(*given)], on_cpu, rtol=1e-10, atol=1e-14)
    many = np.repeat(rows, 8, axis=0)
    memory = jax.jit(solve_adjoint).lower(cases[0], rates, many, bases).compile().memory_analysis()
    used = memory.temp_size_in_bytes + memory.output_size_in_bytes + many.nbytes
    assert 0.3 < used / (len(many) * per_row) < 1.2


@pytest.mark.parametrize(("device_bytes", "most"), [(None, 2), (1e12, 1)], ids=["cpu", "device"])
def test_responses_that_are_built_side_by_side_share_one_budget(
    small, monkeypatch, device_bytes, most
):
    cases, rates, rows, bases = arguments(small, [0.0])
    running, seen = [], []

    def counted(case, rates, rows, bases):
        running.append(case)
        seen.append(len(running))
        time.sleep(0.05)  # which lets the other threads in
        running.pop()
        return [np.zeros((1, len(rows)))]

    counted.lower = lambda *_: SimpleNamespace(compile=lambda: None)
    monkeypatch.setattr(adjoint, "_one_case", counted)
    monkeypatch.setattr(adjoint, "thread_count", lambda: 2)
    monkeypatch.setattr(machine, "batch_bytes", lambda: device_bytes)
    rows = np.repeat(rows, 8, axis=0)
    built = in_threads(lambda _: [*adjoint.row_gains(cases, rates, rows, bases)], range(4), 4)
    assert [gain.shape for ((gain,),) in built] == [(40, 1)] * 4
    assert max(seen) <= most


def test_it_lowers_for_cuda(small):
    cases, *shared = arguments(small, [0.0, 3.0])
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *cases)
    assert_lowers_for_cuda(adjoint._many_cases, stacked, *shared)


@pytest.mark.slow
def test_a_response_drops_only_copies_and_zeros(small):
    rows = random_rows(small, 3)[[0, 1, 0, 2]]
    rows[:, 0, :, :9] = rows[..., :2] = 0.0
    protons = uj.Population("p", gamma=2.5, lg_rigidity_cutoff=19.5, fractions={"H": 1.0})
    model = small.replaced(populations=(*small.populations, protons))
    response = uj.Response(model, rows)
    cells = [matrix.grid.cells for matrix in response._matrices]
    assert cells == [small.grid.cells - 2, small.grid.cells - 9]
    assert response._matrices[0].values.shape[1] == 3
    nodes = small.grid.nodes * response.grid.cells
    assert [matrix.shape[1::3] for matrix in response.matrices] == [(4, nodes)] * 2
    exact = np.tensordot(followed(small, rows), model.density().values, 3)
    np.testing.assert_allclose(response({}), exact, rtol=1e-10)


@pytest.mark.slow
def test_joined_rows_give_each_parts_values_in_the_order_given():
    source = population(fractions={"He": 1.0}, distance=20.0, luminosity=2e42, ra=30, dec=0)
    sources = source, population("b", fractions={"H": 1.0})
    coarse = uj.Resolution(0.25, 2, 10)
    model = uj.Model(sources, uj.Propagation(z_max=1.0), coarse, lg_energy_min=14.4)
    weights = random_rows(model, 3)[:, :4]
    parts = [
        Rows.of_photons([9.0, 10.0], [10.0, 11.0]),
        Rows.of_flux(weights),
        Rows.of_cascade(),
        Rows.by_origin(weights[1:], of_charges([0, 2])),
        Rows.of_neutrinos(lambda lg_energy: 1.0 * (lg_energy > 17)),
    ]
    rows, ends = Rows.concatenate(parts), np.cumsum([part.size(model) for part in parts])
    found = uj.Response(model, rows)({})
    assert len(found) == ends[-1] == rows.size(model)
    np.testing.assert_allclose(found, DirectSolve(model, rows)({}), rtol=1e-4)
    photons, flux, cascade, by_origin, _ = np.split(found, ends[:-1])
    np.testing.assert_allclose(photons, uj.Response(model, parts[0])({}), rtol=1e-9)
    exact = np.tensordot(followed(model, weights), model.density().values, 3)
    np.testing.assert_allclose(flux, exact, rtol=1e-4)
    np.testing.assert_allclose(by_origin[::2].sum(), flux[1], rtol=1e-4)
    assert 0 < cascade < np.inf
