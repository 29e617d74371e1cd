"""Fine resolutions: the work is done in parts that change nothing, or is refused beforehand."""

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import COARSE, EDGES, population

import uhecr_jax as uj
from uhecr_jax.core import machine
from uhecr_jax.solver import jumps, memory, rates
from uhecr_jax.solver.grid import Grid

TOO_MUCH = r"would need about [\d.]+ GB, and the limit is .* GB. Take wider cells or fewer steps"


@pytest.fixture(autouse=True)
def laptop(monkeypatch):
    monkeypatch.setenv("UHECR_JAX_MEMORY", "8")


def test_the_limit_is_the_machines_unless_the_user_sets_one(monkeypatch):
    finest = uj.Resolution(cell_width=0.001, nodes=5, steps=8)
    model = uj.Model(population(fractions={"Fe": 1.0}), resolution=finest, lazy=True)
    arguments = model.grid, model.clock, 44, 56
    monkeypatch.delenv("UHECR_JAX_MEMORY")
    monkeypatch.setattr(machine, "machine_memory", lambda: 16e9)
    memory.check_rows(*arguments)
    with pytest.raises(uj.InputError, match=r"limit is 16 GB.*UHECR_JAX_MEMORY"):
        memory.check_rows(*arguments, columns=500)  # as with a free evolution and propagation
    monkeypatch.setenv("UHECR_JAX_MEMORY", "inf")
    memory.check_rows(*arguments, columns=500)
    monkeypatch.setenv("UHECR_JAX_MEMORY", "plenty")
    with pytest.raises(uj.InputError, match="Give a number of GB"):
        memory.check_rows(*arguments)


def test_a_containers_share_of_the_memory_counts(tmp_path):
    whole = machine.machine_memory(tmp_path)
    assert whole == psutil.virtual_memory().total
    for text, expected in (("max", whole), ("1000000\n", 1e6)):
        (tmp_path / "memory.max").write_text(text)
        assert machine.machine_memory(tmp_path) == expected


def test_a_wide_range_at_a_fine_resolution_is_refused_before_any_table_is_made():
    fine = uj.Resolution(cell_width=0.001, nodes=5, steps=80)
    model = uj.Model(
        population(), resolution=fine, lg_energy_min=14.0, lg_gamma_max=16.0, lazy=True
    )
    for work in (model.tables, lambda: uj.NeutrinoYields(model)):
        with pytest.raises(uj.InputError, match=TOO_MUCH):
            work()


def test_a_fit_is_refused_at_cells_that_a_spectrum_may_have(auger_analysis):
    fine = auger_analysis.with_values({"resolution": {"cell_width": 0.001, "steps": 8}})
    model = fine.model(lazy=True)
    memory.check_memory(model.grid, model.clock)
    with pytest.raises(uj.InputError, match=TOO_MUCH):
        fine.likelihood()


def test_neutrinos_count_the_densities_at_every_epoch(monkeypatch):
    model = uj.Model(population(fractions={"He": 1.0}), resolution=COARSE, lg_energy_min=15.0)
    yields = uj.NeutrinoYields(model)
    monkeypatch.setattr(memory, "PER_DENSITY", 1e7)
    memory.check_memory(model.grid, model.clock)
    with pytest.raises(uj.InputError, match=TOO_MUCH):
        uj.neutrino_flux(model, [17.0, 17.3, 17.7], yields)


def test_tables_made_in_parts_give_the_same_flux(monkeypatch):
    def flux():
        source = population(fractions={"H": 1.0}, lg_rigidity_cutoff=20.5)
        return uj.flux(uj.Model(source, resolution=COARSE), EDGES).by_mass

    whole = flux()
    monkeypatch.setattr(rates, "NODES_AT_ONCE", 7)
    assert_allclose(flux(), whole, rtol=1e-6)
    monkeypatch.setattr(jumps, "CELLS_AT_ONCE", 4)
    assert_allclose(flux(), whole, rtol=3 * jumps.TOLERANCE)


@given(st.lists(st.integers(1800, 2600), min_size=2, max_size=6, unique=True), st.integers(1, 5))
def test_the_cells_that_a_bin_touches_hold_its_whole_integral(places, nodes):
    grid, edges = Grid(90, 25, 0.1, nodes), np.sort(places) / 200
    values = np.random.default_rng(0).uniform(1, 2, (nodes, grid.cells))
    cells, weights = grid.integral_between(edges[:-1], edges[1:])
    expected = -np.diff((grid.integral_above(edges) * values).sum(axis=(1, 2)))
    assert_allclose((values.T[cells] * weights).sum(axis=(1, 2)), expected, rtol=1e-9, atol=1e-12)
