"""What every measurement, source and process must do, each beside all the others."""

from dataclasses import replace

import contract_cases as cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from contract_cases import MEASUREMENTS, PHYSICS, SOURCES
from numpy.testing import assert_allclose
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.likelihood.digests import likelihood_digest
from uhecr_jax.parameters import names
from uhecr_jax.sampling import chains
from uhecr_jax.scanning.cluster import local_cluster

EXPECTED = ("the fractions of", "beyond iron", "the parametrisations of Xmax")
pytestmark = [
    pytest.mark.slow,
    *(pytest.mark.filterwarnings(f"ignore:{text}") for text in EXPECTED),
]
CASES = {name: case[-1] for name, case in (SOURCES | PHYSICS | MEASUREMENTS).items()}
WITH_PARAMETERS = [name for name in CASES if CASES[name]]
PLUGIN = ROOT / "tests/own_code.py"
predictions = jax.jit(uj.Likelihood.predictions)
_parts = jax.jit(uj.Likelihood.parts)


def parts(likelihood, values):
    return {name: float(part) for name, part in _parts(likelihood, values).items()}


def start_of(likelihood):
    return {name: likelihood.values()[name] * 1.0 for name in likelihood.free.names}


def term_of(likelihood, name):
    return likelihood.terms[list(MEASUREMENTS).index(name)]


@pytest.fixture(scope="module")
def elsewhere(everything):
    """Values away from those at which the response was built."""
    start = start_of(everything)
    return {n: v + 0.07 if abs(v) < 30 and n[-4:] != "flux" else 1.1 * v for n, v in start.items()}


@pytest.fixture(scope="module")
def solved(everything):
    return everything.rebuilt({}, "solver")


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_a_measurements_response_equals_the_solver(everything, solved, elsewhere, name):
    fast, exact = predictions(everything, elsewhere), predictions(solved, elsewhere)
    for part in term_of(everything, name).observed:
        assert np.max(exact[part]) > 0
        assert_allclose(fast[part], exact[part], rtol=1e-4, atol=1e-9)


@pytest.fixture(scope="module")
def rows_by_source(everything, solved, elsewhere):
    values = everything.of_model(elsewhere)

    def as_seen(rows):
        return jnp.concatenate(everything.weighting(rows, values))

    of = jax.jit(lambda observer: [*map(as_seen, observer.by_population(values))])
    return of(everything.observer), of(solved.observer), as_seen(everything.rows(elsewhere))


@pytest.mark.parametrize("name", SOURCES)
def test_a_sources_response_equals_the_solver(rows_by_source, name):
    (fast, exact, total), place = rows_by_source, list(SOURCES).index(name)
    assert (np.asarray(exact[place]) > 0.01 * total).any()
    assert_allclose(
        fast[place] / (abs(total) + 1e-30), exact[place] / (abs(total) + 1e-30), atol=1e-4
    )
    assert_allclose(sum(fast), total, rtol=1e-9)


@pytest.fixture(scope="module")
def jacobian(everything, elsewhere):
    return jax.jit(jax.jacrev(uj.Likelihood.parts, 1))(everything, elsewhere)


@pytest.mark.parametrize("name", {**dict.fromkeys(WITH_PARAMETERS), **MEASUREMENTS})
def test_gradients_equal_finite_differences(everything, elsewhere, jacobian, name):
    """Of all parts in a source's parameters, and of a measurement's parts in all parameters."""
    own = term_of(everything, name).observed if name in MEASUREMENTS else list(jacobian)
    moved = []
    for parameter in elsewhere if name in MEASUREMENTS else CASES[name]:
        value = elsewhere[parameter]
        step = 1e-6 * abs(value)
        up, down = (parts(everything, elsewhere | {parameter: value + s}) for s in (step, -step))
        for part in own:
            change = 2 * step * jacobian[part][parameter]
            assert_allclose(
                change, up[part] - down[part], rtol=1e-4, atol=1e-11 * (1 + abs(up[part]))
            )
            moved += [parameter] * bool(change)
    assert moved
    assert set(moved) >= set(CASES[name])


@pytest.mark.parametrize("name", SOURCES | PHYSICS)
def test_any_parameter_of_the_model_changes_the_digest(everything, name):
    model, digest = everything.model, likelihood_digest(everything)
    own = [key for key in names.leaves(model._named()) if key.startswith(f"{name}.")]
    assert own
    for parameter in own:
        value = model.values()[parameter]
        if not (".fractions." in parameter and value == 1):
            observer = everything.observer.replaced(
                model=model.with_values({parameter: 1.001 * value or 0.1})
            )
            assert likelihood_digest(everything.replaced(observer=observer)) != digest, parameter


@pytest.mark.parametrize("name", [name for name in MEASUREMENTS if name != "own"])
def test_any_key_that_models_a_measurement_changes_the_digest(analysis, everything, name):
    key, _, keys, _ = MEASUREMENTS[name]
    others = {"energy_scale": 1, "name": "other", "forward_folding": False, "declination": [0, 90]}
    changes = {k: others[k] if k in others else 1.1 * v for k, v in keys.items() if k != "label"}

    def digest(change):
        entries = analysis.tables()["data"][key]
        entry = next(entry for entry in entries if entry["name"] == name)
        entry.update(change)
        if change.get("forward_folding") is False:
            del entry["resolution"]
        data = analysis.with_values({f"data.{key}": entries}).data
        terms = [dataset.term(everything.model, {}, {}) for dataset in data.datasets]
        inputs = replace(everything._inputs, data=data)
        return likelihood_digest(everything.replaced(terms=terms, _inputs=inputs))

    for own, value in (changes | {"name": "other"} if name != "fluxes" else changes).items():
        assert digest({own: value}) != digest({}), own


@pytest.fixture(scope="module")
def mock(everything, build):
    return build(uj.simulate(everything, seed=1, scale=1000))


@pytest.fixture(scope="module")
def mock_fit(mock):
    return uj.fit(mock, starts=1)


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_a_mock_at_1000_times_the_exposure_scatters_round_its_truth(mock, name):
    term, found = term_of(mock, name), parts(mock, start_of(mock))
    points = max(term.count_points(), 1)
    if term.is_unbinned:  # whose truth must be far better than isotropy
        assert sum(found[part] for part in term.observed) < -50
    assert sum(found[part] for part in term.observed) < points + 5 * (2 * points) ** 0.5
    if MEASUREMENTS[name][0] == "neutrinos":  # enough events for that to mean something
        assert sum(term.observed.values()).item() > 100


@pytest.mark.parametrize("name", WITH_PARAMETERS)
def test_a_mock_at_1000_times_the_exposure_fits_its_own_truth(mock, mock_fit, name):
    best, truth = mock_fit.best, start_of(mock)
    assert mock_fit.converged
    for parameter in CASES[name]:
        error = best.errors[parameter]
        assert abs(best.values[parameter] - truth[parameter]) < 4 * error, parameter
        assert error < 0.3 * (abs(truth[parameter]) or 1), parameter


def test_fit_sample_and_scan_see_the_same_deviance(mock, mock_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(chains, "MAX_TREE_DEPTH", 3)  # any draw will do
    best = mock_fit.best
    assert best.deviance == pytest.approx(sum(parts(mock, best.values).values()), abs=1e-6)
    posterior = uj.sample(mock, mock_fit, chains=2, warmup=100, draws=10)
    tree, last = posterior.to_datatree(), {n: v[0, -1] for n, v in posterior.draws.items()}
    there = parts(mock, last)
    assert tree["sample_stats"]["deviance"][0, -1] == pytest.approx(sum(there.values()), abs=1e-6)
    for part in mock.observed:
        assert -2 * tree["log_likelihood"][part][0, -1].sum() == pytest.approx(
            there[part], abs=1e-6
        )
    axes = {"diffuse.gamma": best.values["diffuse.gamma"] + np.array([0.0, 0.01])}
    with local_cluster(1) as client:  # whose worker has not run the plugin
        scan = uj.scan(mock, axes, folder=tmp_path, client=client, starts=1)
    lowest = uj.load_result(tmp_path)
    assert lowest.deviance == scan["deviance"][0] == pytest.approx(best.deviance, abs=0.01)
    assert lowest.deviance == pytest.approx(sum(parts(mock, lowest.best).values()), abs=1e-5)
    assert lowest.record["data_digest"] == mock.data.digest


@pytest.fixture(scope="module")
def stored(analysis, tmp_path_factory):
    """The fit of a mock, both through their commands and their files."""
    folder = tmp_path_factory.mktemp("stored")
    common = ["--plugin", str(PLUGIN), "--out", str(folder)]
    assert main(["simulate", str(analysis.path), "--exposure", "1000x", *common]) == 0
    assert main(["fit", str(folder / "mock.toml"), *common]) == 0
    result = uj.load_result(folder, [PLUGIN])
    return result, result.analysis.likelihood(uj.default_directory())


@pytest.mark.parametrize("name", [name for name in CASES if name != "function"])
def test_it_survives_its_files(analysis, stored, name):
    result, likelihood = stored
    again, truth = parts(likelihood, result.values), analysis.values()
    for part in term_of(likelihood, name).observed if name in MEASUREMENTS else again:
        assert again[part] == pytest.approx(result.record["parts"][part], abs=1e-6)
    best = uj.Analysis.load(result.folder / "best.toml", [PLUGIN]).values()
    for parameter in CASES[name]:
        assert best[parameter] == pytest.approx(result.values[parameter], rel=1e-12)
        assert abs(best[parameter] - truth[parameter]) < 4 * result.errors[parameter]


def test_the_result_and_its_pictures_show_them_all(stored):
    result, likelihood = stored
    predicted, expected = predictions(likelihood, result.values), result.record["expected_events"]
    assert expected["aperture"] + 200 == pytest.approx(predicted["aperture_neutrinos"].item())
    assert expected["limit"] == pytest.approx(predicted["limit_neutrinos"].item())
    table = uj.curves(uj.plot_fit(likelihood, result.values))
    shown = [name for name in cases.SOURCES if name != "function"]
    assert {*shown, "TA", "counts", "moments", "width", "ln_a, mean"} <= set(table["curve"])
    apart = np.array([table["y"][table["curve"] == name] for name in shown])
    below_cliffs = (apart[:-1] > 1e-3 * apart.sum(axis=0)).all(axis=0)  # where nothing is clipped
    total = table["y"][table["curve"] == "all particles"]
    assert below_cliffs.sum() > 5
    assert_allclose(apart.sum(axis=0)[below_cliffs], total[below_cliffs], rtol=1e-3)
    figure = uj.plot_messengers(likelihood, result.values)
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert 0 < legend.get_window_extent().x0 < legend.get_window_extent().x1 < figure.bbox.width
