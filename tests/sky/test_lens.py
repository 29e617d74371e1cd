"""The Galaxy's lens: against CRPropa and plain tracks, in its limits, and in every tool."""

import json

import jax
import numpy as np
import pytest
import tomli_w
from astropy.table import Table
from numpy.testing import assert_allclose
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.core.sphere import angles_of, galactic_axes, to_galactic, unit_vectors
from uhecr_jax.likelihood.digests import likelihood_digest
from uhecr_jax.sampling import chains
from uhecr_jax.sky.harmonics import gauss_grid
from uhecr_jax.sky.lens import lens_of
from uhecr_jax.sky.lensed import SCALE, exposed_in, sky_of

pytestmark = pytest.mark.slow
# One lens serves every test. It has the coherence length of the reference.
FIELD = {"model": "base", "coherence_length": 54.8}
CEN_A, NGC_253 = (201.365, -43.019), (11.9, -25.3)
SHAPE = {"gamma": 2.0, "lg_rigidity_cutoff": 19.8, "fractions": {"H": 0.2, "He": 0.8}}
GRID, _weights = gauss_grid(90)
GRID, AREAS = GRID.reshape(-1, 3), np.repeat(_weights, 180) / 180
EDGES = np.array([19.2, 19.4, 19.6])
RESOLUTION = {"cell_width": 0.2, "nodes": 3, "steps": 16}


def model_of(position=CEN_A, field=FIELD, **angular):
    source = uj.SingleSource(
        "one", distance=20.0, luminosity=1e42, ra=position[0], dec=position[1], **SHAPE, **angular
    )
    propagation = uj.Propagation(z_max=0.5, galactic_field=field)
    return uj.Model(source, propagation, uj.Resolution(**RESOLUTION), lg_energy_min=19.0, lazy=True)


@jax.jit
def _image(sky, exposed, lg_rigidity):
    arriving = sky.in_parts(np.zeros(1), np.ones((1, 1, 1)), lg_rigidity)
    factors = sky.factors(arriving)
    return sky.mapped(*angles_of(GRID), factors)[:, 0], sky.means(arriving, factors, exposed)[0]


def image(position, blurring, lg_rigidity, observatory=None):
    """Return the sky of a unit flux at one rigidity, and its mean."""
    model = model_of(position, blurring=blurring, blurring_index=0.0)
    sky = sky_of(model, np.array([[20.0]]))
    return jax.device_get(_image(sky, exposed_in(model, observatory), np.array([[lg_rigidity]])))


def test_the_lens_is_crpropas():
    lens, xyz, axes = (
        lens_of(uj.Propagation(galactic_field=FIELD).galactic_field),
        [3, 1, 2],
        galactic_axes(),
    )
    for row in Table.read(
        ROOT / "tests/reference/galaxy_lens.csv", format="ascii.csv", comment="#"
    ):
        weights = lens.knots.weights(lens.knots.place(10 ** (19 - row["lg_rigidity"])))
        matrix = np.tensordot(weights, lens.matrices[:, :4, :4], 1)
        assert_allclose(axes @ matrix[0, xyz] / 3**0.5, [*row][2:5], atol=4 * 0.007)
        assert_allclose((axes @ matrix[xyz][:, xyz] @ axes.T).ravel(), [*row][5:], atol=4 * 0.013)
    assert lens.trapped < 1e-4 * lens.tracks


@pytest.mark.parametrize(
    ("lg_rigidity", "flux", "direction"), [(19.0, 0.33, (301.5, 8.4)), (19.5, 0.66, (306.4, 16.2))]
)
def test_cen_a_is_hidden_and_moved(lg_rigidity, flux, direction):
    density, mean = image(CEN_A, 15.0, lg_rigidity)
    assert mean == pytest.approx(flux, abs=0.03)
    assert_allclose(angles_of(galactic_axes() @ (AREAS * density @ GRID)), direction, atol=1.5)


@pytest.mark.parametrize(
    ("position", "blurring", "lg_rigidity", "rms"),
    [
        (CEN_A, 45.0, 18.5, 0.1),
        (CEN_A, 15.0, 19.0, 0.15),
        (NGC_253, 5.0, 19.5, 0.03),
        (NGC_253, 2.0, 20.0, 0.03),
    ],
)
def test_an_image_is_the_mean_over_plain_tracks(position, blurring, lg_rigidity, rms):
    observatory = uj.Observatory(-35.2, ((0, 80, 1),))
    density, mean = image(position, blurring, lg_rigidity, observatory)
    exposure = observatory.exposure(angles_of(GRID)[1])
    assert AREAS * exposure @ density == pytest.approx(mean, rel=0.01)
    chances = AREAS * density.clip(min=0)
    chosen = np.random.default_rng(0).choice(len(GRID), 100, p=chances / chances.sum())
    arriving = np.repeat(to_galactic(*angles_of(GRID[chosen])), 1500, axis=1)
    found = uj.backtrack(uj.GalacticField(**FIELD), *arriving, lg_rigidity, jax.random.key(0))
    cosines = unit_vectors(found.l, found.b) @ galactic_axes() @ unit_vectors(*position)
    kappa = np.radians(blurring) ** -2
    exact = (2 * kappa / -np.expm1(-2 * kappa) * np.exp(kappa * (cosines - 1))).reshape(100, -1)
    assert np.sqrt(np.mean((density[chosen] - exact.mean(axis=1)) ** 2)) < rms * exact.mean()


@pytest.mark.parametrize("lg_rigidity", [17.0, 18.3, 19.1, 20.0])
def test_isotropy_stays(lg_rigidity):
    density, mean = image(CEN_A, 1e6, lg_rigidity)
    assert_allclose([density.min(), density.max(), mean], 1, atol=1e-6)


@pytest.mark.parametrize("scale", [0.0, 1e-7])
def test_a_vanishing_field_changes_nothing(scale):
    ra, dec = CEN_A[0] + np.array([0, 2, 10, 40]), CEN_A[1]
    plain, lensed = (model_of(field=f, blurring=8.0) for f in (None, FIELD | {"scale": scale}))
    expected = uj.sky_flux(plain, EDGES, ra, dec)
    assert_allclose(
        uj.sky_flux(lensed, EDGES, ra, dec) / expected[0], expected / expected[0], atol=3e-4
    )
    seen = (uj.flux(model, EDGES, "auger").total for model in (lensed, plain))
    assert_allclose(*seen, rtol=1e-4)


def test_the_flux_is_the_mean_of_the_lensed_sky_whoever_asks():
    model = model_of(blurring=15.0)
    flux = uj.flux(model, EDGES).total
    assert (flux < 0.7 * uj.flux(model_of(field=None), EDGES).total).all()
    # Cen A is the worst case: its image rings, and `sky_flux` raises the dips to zero.
    assert_allclose(AREAS @ uj.sky_flux(model, EDGES, *angles_of(GRID)), flux, rtol=0.03)
    assert_allclose(uj.flux_by_origin(model, EDGES).total.total, flux, rtol=1e-6)


def test_what_cannot_work_is_refused():
    model = model_of(blurring=0.0)
    for work, message in (
        (model_of, "give its blurring"),
        (lambda: uj.flux_function(model, EDGES, []), "galactic_field"),
        (lambda: uj.share_within(model, EDGES, 10.0), "galactic_field"),
        (lambda: uj.event_origin(model, 100.0, 10.0, ra=10.0), "Give both"),
        (lambda: uj.event_origin(model_of(field=None), 100.0, 10.0, ra=1, dec=1), "galactic_field"),
        (lambda: jax.grad(lambda b: model_of(field={"disc_b1": b}))(1.0), "only the scale"),
    ):
        with pytest.raises(uj.InputError, match=message):
            work()


def test_realisations_keep_their_mean_and_spread_more():
    source = uj.Population(
        "few", emissivity=1e44, source_density=1e-5, nearest_distance=10.0, **SHAPE
    )
    lensed, plain = (
        uj.Model(
            source,
            uj.Propagation(z_max=0.5, galactic_field=f),
            uj.Resolution(**RESOLUTION),
            lg_energy_min=19.0,
        )
        for f in (FIELD, None)
    )
    behind, before = (uj.realisations(model, EDGES, 5000).flux for model in (lensed, plain))
    assert_allclose(behind.mean(axis=0), before.mean(axis=0), rtol=0.01)
    assert behind[:, 0].std() > 1.03 * before[:, 0].std()
    assert uj.realisation(lensed.with_tables(None), sources=50).is_lensed


# The contracts. They have an analysis of their own, since a lens splits every row of the other.


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lensed")
    uj.write(uj.Catalogue([201, 12], [-43, -25], [20, 20], [2, 1]), folder / "pair.ecsv")
    events = uj.Events.of([19.3, 19.3, 19.5], [200, 30, 100], [-40, 0, -70], observatory="auger")
    uj.write(events, folder / "events.ecsv")
    pair = {"name": "pair", "catalogue": "pair.ecsv", "luminosity": 3e42, "blurring": 12.0}
    tables = {
        "propagation": {"z_max": 0.5, "galactic_field": FIELD | {"scale": 1.1}},
        "resolution": RESOLUTION,
        "population": [SHAPE | {"name": "even", "emissivity": 1e44}, SHAPE | pair],
        "data": {
            "spectrum": "auger-2020",
            "directions": {"file": "events.ecsv", "bin_width": 0.2},
            "lg_energy_min": 19.2,
            "lg_energy_max": 19.6,
        },
        "fit": {
            "free": ["pair.luminosity", "pair.blurring", SCALE],
            "starts": 2,
            "isotropy_mocks": 50,
            "sensitivities": {},
        },
    }
    (folder / "lensed.toml").write_text(tomli_w.dumps(tables))
    return uj.Analysis.load(folder / "lensed.toml")


@pytest.fixture(scope="module")
def stored(analysis, tmp_path_factory):
    """The fit of a mock, both through their commands and their files."""
    folder = tmp_path_factory.mktemp("stored")
    assert main(["simulate", str(analysis.path), "--exposure", "1000x", "--out", str(folder)]) == 0
    assert main(["fit", str(folder / "mock.toml"), "--out", str(folder)]) == 0
    result = uj.load_result(folder)
    return result, result.analysis.likelihood(uj.default_directory())


_deviance = jax.jit(uj.Likelihood.deviance)


def deviance(likelihood, values):
    return float(_deviance(likelihood, values))


def test_a_mock_sky_gives_back_its_truth(analysis, stored):
    result, likelihood = stored
    for name in likelihood.free.names:
        truth, error = analysis.values()[name], result.errors[name]
        assert abs(result.values[name] - truth) < 4 * error < 0.4 * truth, name
    assert deviance(likelihood, result.values) == pytest.approx(result.deviance, abs=1e-6)
    assert result.record["isotropy"]["stronger"] == 0
    assert result.record["isotropy"]["statistic"] == pytest.approx(
        -result.record["parts"]["directions"], rel=0.05
    )
    assert any("Unger" in work for work in result.record["cite"])


def test_the_spectrum_in_a_fit_is_that_of_the_solver(stored):
    likelihood, edges = stored[1], np.linspace(19.2, 19.6, 5)
    values = {SCALE: 0.8, "pair.blurring": 5.0, "even.emissivity": 0.0}
    rows = likelihood.weighting(likelihood.rows(values), values)[0]
    exact = uj.flux(likelihood.model_at(values), edges, "auger").total * np.diff(10**edges)
    assert_allclose(rows, exact, rtol=0.01)


def test_gradients_equal_finite_differences(stored):
    likelihood = stored[1]
    values = {name: 0.9 * value for name, value in stored[0].values.items()}
    slopes = jax.jit(jax.grad(uj.Likelihood.deviance, 1))(likelihood, values)
    for name, value in values.items():
        up, down = (deviance(likelihood, values | {name: value * (1 + s)}) for s in (1e-6, -1e-6))
        assert float(2e-6 * value * slopes[name]) == pytest.approx(up - down, rel=1e-4), name


def test_the_field_is_in_the_digest(stored):
    likelihood = stored[1]

    def digest(**keys):
        field = uj.Propagation(galactic_field=FIELD | keys).galactic_field
        model = likelihood.model.replaced(
            propagation=likelihood.model.propagation.replaced(galactic_field=field)
        )
        return likelihood_digest(
            likelihood.replaced(observer=likelihood.observer.replaced(model=model))
        )

    changes = {}, {"scale": 2.0}, {"seed": 1}, {"draw": 1}, {"pitch": 11.0}, {"model": "cre10"}
    assert len({digest(**keys) for keys in changes}) == len(changes)


def test_the_scale_is_sampled_and_scanned_on_the_same_deviance(stored, monkeypatch):
    monkeypatch.setattr(chains, "MAX_TREE_DEPTH", 2)  # any draw will do
    result, likelihood = stored
    posterior = uj.sample(likelihood, uj.fit(likelihood, 2), chains=2, warmup=100, draws=10)
    last = {name: draws[0, -1] for name, draws in posterior.draws.items()}
    there = posterior.to_datatree()["sample_stats"]["deviance"][0, -1]
    assert there == pytest.approx(deviance(likelihood, last), abs=1e-6)
    scan = uj.scan(likelihood, {SCALE: result.values[SCALE] + np.array([0, 0.05])}, starts=1)
    assert scan["deviance"][0] == pytest.approx(result.deviance, abs=0.01)
    assert scan["deviance"][1] > scan["deviance"][0] + 1


def test_an_event_points_back_along_its_tracks_to_the_source_behind_it(analysis, tmp_path):
    # Helium of 100 EeV from the second source. The first is brighter, but elsewhere.
    field, arrival = uj.GalacticField(**FIELD, scale=1.1), (15.0, -27.0)
    words = [
        "--energy",
        "100",
        "--error",
        "1",
        "--masses",
        "4",
        "4",
        "--ra",
        "15",
        "--dec",
        "-27",
        "--out",
    ]
    assert main(["event", str(analysis.path), *words, str(tmp_path)]) == 0
    record = json.loads((tmp_path / "result.json").read_text())
    assert [*record["sources"]["pair"].values()] == pytest.approx([1, 0], abs=1e-3)
    assert [*record["sources"]["pair"]] == [*analysis.parts["pair"].catalogue.names][::-1]
    assert (tmp_path / "origin.png").is_file()

    longitude, latitude = to_galactic(*np.repeat([arrival], 30_000, axis=0).T)
    found = uj.backtrack(field, longitude, latitude, np.log10(50e18), jax.random.key(0))
    vectors, region = unit_vectors(found.l, found.b), record["region"]["even"]
    assert np.linalg.norm(vectors.mean(axis=0) - unit_vectors(region["l"], region["b"])) < 0.003
    variances = np.linalg.eigvalsh(np.cov(np.degrees(vectors).T))[1:]
    assert region["area_90"] == pytest.approx(np.pi * 4.605 * variances.prod() ** 0.5, rel=0.15)
