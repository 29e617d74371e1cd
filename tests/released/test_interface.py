"""All that a release offered is still found where it was, and takes the same arguments."""

import inspect
import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from support import COARSE, population

import uhecr_jax as uj

RECORDS = sorted(Path(__file__).parent.glob("*/interface.json"))
MODULES = [
    pytest.param(module, names, id=f"{path.parent.name}-{module}")
    for path in RECORDS
    for module, names in json.loads(path.read_text()).items()
]


@pytest.mark.parametrize(("path", "names"), MODULES)
def test_a_released_module_offers_what_it_did(path, names):
    module = import_module(path)
    for name, arguments in names.items():
        first, *rest = name.split(".")
        found = reduce(inspect.getattr_static, rest, getattr(module, first))
        function = getattr(found, "__func__", found)
        if arguments:
            taken = inspect.signature(function).parameters
            assert set(arguments.split()) <= set(taken), name
            in_order = [each for each in taken if each not in ("self", "cls")]
            positional = [n for n in arguments.split() if taken[n].kind != taken[n].KEYWORD_ONLY]
            assert in_order[: len(positional)] == positional, name


def test_an_old_path_is_the_same_module_and_an_unknown_one_is_missing():
    assert import_module("uhecr_jax.inference.sampling.run") is import_module(
        "uhecr_jax.sampling.run"
    )
    assert uj.errors.InputError is uj.InputError
    assert uj.inference.mocks.draw_mocks is import_module("uhecr_jax.fitting.mocks").draw_mocks
    for path in ("uhecr_jax.inference.nothing", "uhecr_jax.inference.sampling.nothing"):
        with pytest.raises(ModuleNotFoundError):
            import_module(path)
    assert not hasattr(uj, "nothing")


def test_a_renamed_class_is_the_same_class_under_its_old_name():
    from uhecr_jax.inference.scanning.grid import Grid

    from uhecr_jax.observables._secondary_rows import SecondaryRow
    from uhecr_jax.observables.secondaries import Tally
    from uhecr_jax.scanning._grid import ScanGrid

    assert Grid is ScanGrid
    assert Tally is SecondaryRow


@pytest.mark.slow
def test_the_sums_over_secondaries_take_their_old_arguments():
    from uhecr_jax.transport.secondaries import Tallies, totals

    from uhecr_jax.observables.secondaries import Tallied, Tally, tallied, worth_of
    from uhecr_jax.transport.building import Secondaries
    from uhecr_jax.transport.response import DirectSolve

    protons = population(fractions={"H": 1.0}, lg_rigidity_cutoff=20.5)
    model = uj.Model(protons, resolution=COARSE, lg_energy_min=17.0)
    rows = (Tally.of_events(lambda lg_energy: 1.0 * (lg_energy > 17)),)
    expected, worth = tallied(model, rows), worth_of(rows)
    tallies = Tallies.of(model, model.rates, uj.NeutrinoYields(model), worth=worth)
    assert isinstance(tallies, Tallies)
    assert expected > 0
    found = totals(model.propagation, model.rates, model.injection(), tallies=tallies)
    assert_allclose(found, expected, rtol=1e-12)

    window = Tallied(tallies=rows)
    secondaries = Secondaries(rows=(0,), worth=worth, tallies=lambda: tallies)
    assert (window.tallies, secondaries.worth) == (rows, worth)
    direct = DirectSolve(model, window.weights(model.grid, 1), secondaries)
    assert direct.tallies is secondaries.tallies()
    assert_allclose(direct({}), expected, rtol=1e-12)
