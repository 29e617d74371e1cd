"""Real events and catalogues, and the figures that others have found with them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from examples import pictures_of_notebook
from numpy.testing import assert_allclose

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.observables.flux import binned
from uhecr_jax.physics.constants import ERG, MEGAPARSEC, YEAR

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
SKY, CASE = SHARED / "data/sky", SHARED / "reference/sky_starbursts.toml"


@pytest.fixture(autouse=True)
def downloaded(monkeypatch):
    monkeypatch.setenv("UHECR_JAX_DATA", str(SHARED / "data"))


@pytest.mark.parametrize(
    ("name", "count", "highest"),
    [
        ("auger_2022_events.dat", 2635, (165.5, 128.9, -52.0)),
        ("auger_2023_top100.csv", 109, (166, 128.9, -52.0)),
        ("ta_2014_events.txt", 72, (162.2, 205.08, 20.05)),
    ],
)
def test_each_list_of_events_is_read_as_it_is(name, count, highest):
    events = uj.load_events(SKY / name)
    assert len(events.ra) == count
    assert_allclose((10 ** (events.lg_e[-1] - 18), events.ra[-1], events.dec[-1]), highest)
    assert uj.Data(
        directions={"file": events, "observatory": "ta-2014" if "ta" in name else "auger-2022"}
    )


@pytest.mark.parametrize("name", ["starbursts.dat", "starbursts_edited.dat"])
def test_each_catalogue_is_the_bundled_one(name):
    assert uj.load_catalogue(SKY / name) == uj.load_catalogue("starbursts-2022")


def test_the_excess_round_cen_a_is_the_published_one():
    events = uj.load_events("auger-2022").above(np.log10(38e18))
    seen, expected = events.within(201.37, -43.02, 27)
    assert (len(events.ra), seen) == (1621, 215)
    assert expected == pytest.approx(152, abs=1)


def test_the_flux_of_the_starbursts_is_the_brute_force_solvers(tmp_path):
    assert main(["spectrum", str(CASE), "--out", str(tmp_path)]) == 0
    files = CASE.with_name("compare.py"), CASE.with_suffix(".csv"), tmp_path / "spectrum.ecsv"
    assert subprocess.run([sys.executable, *files, "0.03"], check=False).returncode == 0
    (row,) = (row for row in Table.read(tmp_path / "origins.ecsv") if row["lg_e_low"] == 19.6)
    assert row["flux_population_starbursts"] / row["flux"] == pytest.approx(0.119, rel=0.03)


def test_the_starbursts_deviance_and_its_fit_are_the_references():
    by_exposure = {
        "latitude": -35.2,
        "bands": [[0, 60, 95_700], [60, 80, 26_300]],
    }  # as it was made
    analysis = uj.Analysis.load(CASE).with_values({"data.directions.observatory": by_exposure})
    likelihood = analysis.likelihood()
    assert len(likelihood.observed["directions"]) == 1396
    assert likelihood.deviance({}) == pytest.approx(-12.6, rel=0.03)
    result, alone = uj.fit(likelihood), {"background.emissivity": 0.0, "starbursts.blurring": 40.3}
    assert result.best.deviance == pytest.approx(float(likelihood.deviance(alone)), abs=0.01)
    assert result.best.at_bound == {"starbursts.luminosity": "upper"}
    statistic = uj.isotropy_test(likelihood, result.best.values, 1).statistic
    assert statistic == pytest.approx(-result.best.deviance, rel=0.03)
    best = result.minima[1]  # the reference's is the lowest with a background
    assert best.deviance == pytest.approx(-12.8, abs=0.7)
    assert best.values["starbursts.luminosity"] == pytest.approx(8.4e41, rel=0.15)
    assert best.values["starbursts.blurring"] == pytest.approx(14.7, abs=2)


def test_one_bin_with_one_blurring_gives_augers_fit():
    shape = {"gamma": 0.96, "lg_rigidity_cutoff": 18.68, "fractions_at": 18.0}
    shape["fractions"] = {"He": 0.673, "N": 0.281, "Si": 0.046}
    changes = {
        f"{name}.{key}": shape[key] for name in ("background", "starbursts") for key in shape
    }
    changes |= {"data.directions.lg_energy_min": np.log10(40e18), "data.directions.bin_width": 1.0}
    analysis = uj.Analysis.load(CASE).with_values(changes | {"starbursts.blurring_index": 0.0})
    likelihood = analysis.likelihood()
    best, (term,) = uj.fit(likelihood).best, likelihood.terms
    arriving = term.arriving(likelihood.predictions(best.values))
    share = 1 - arriving.isotropic / (
        arriving.isotropic + term.sky.factors(arriving) @ term.exposed
    )
    assert share.item() == pytest.approx(0.100, abs=0.003)
    assert best.values["starbursts.blurring"] == pytest.approx(15.2, abs=0.3)
    assert best.deviance == pytest.approx(-21.0, rel=0.03)


def test_what_arrives_from_one_source_is_crpropas():
    expected = {  # from 10, 30 and 100 Mpc, above 40 and then 100 EeV
        "H": [[0.997, 0.945, 0.873], [0.887, 0.593, 0.045]],
        "N": [[0.846, 0.604, 0.319], [0.006, 0, 0]],
        "Fe": [[0.966, 0.900, 0.806], [0.814, 0.619, 0.090]],
    }
    shape = {"gamma": 2, "lg_rigidity_cutoff": 21.0, "cutoff": "sharp", "charge_index": 0.0}
    sources = [
        uj.SingleSource(name, fractions={name: 1}, distance=10.0, luminosity=1e42, **shape)
        for name in expected
    ]
    propagation = uj.Propagation("crpropa", ebl_evolution="scaled", z_max=0.03)
    model = uj.Model(sources, propagation, uj.Resolution(0.05, 4, 72), lg_energy_min=19.6)
    edges, nothing = np.log10([40e18, 100e18, 1e22]), {f"{n}.luminosity": 0.0 for n in expected}
    injected = 1e42 * ERG * YEAR / np.log(10**3.2) * (10 ** -edges[:2] - 1e-21)
    for name, table in expected.items():
        for distance, shares in zip((10.0, 30.0, 100.0), np.transpose(table), strict=True):
            values = nothing | {f"{name}.luminosity": 1e42, f"{name}.distance": distance}
            by_bin = binned(model.with_values(values).density(), edges).total * np.diff(10**edges)
            area = (4 * np.pi * distance * MEGAPARSEC) ** 2
            arrived = (
                np.cumsum(by_bin[::-1])[::-1]
                * area
                * (1 + propagation.cosmology.redshift(distance))
            )
            assert_allclose(arrived / injected, shares, atol=0.04)


def test_the_notebook_that_needs_augers_events_runs_and_draws(
    tmp_path, monkeypatch, cache_directory
):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache_directory / "compiled"))
    assert pictures_of_notebook(ROOT / "notebooks/galaxies.ipynb", tmp_path)


def test_the_manuals_example_ends_in_its_lowest_deviance_and_is_tested_there(tmp_path):
    page = (ROOT / "docs/sky.md").read_text(encoding="utf-8")
    (tmp_path / "a.toml").write_text(page.split("```toml")[1].split("```")[0])
    likelihood = uj.Analysis.load(tmp_path / "a.toml").likelihood()
    best = uj.fit(likelihood).best
    alone = likelihood.deviance(best.values | {"background.emissivity": 0.0})
    assert best.deviance == pytest.approx(alone.item(), abs=0.01)
    statistic = uj.isotropy_test(likelihood, best.values, 1).statistic
    assert statistic == pytest.approx(-best.deviance, rel=0.03)


def test_the_galaxies_of_2mrs_are_read_with_their_velocities():
    path = SHARED / "data/galaxy/2mrs_groups.dat"
    cz, ks = np.loadtxt(path, usecols=(3, 4), unpack=True)
    with pytest.warns(UserWarning) as notes:
        found = uj.load_catalogue(path, uj.Hint(columns=("magnitude=Ks",)))
    assert f"{(cz <= 0).sum()} of 44,572 rows have no distance" in str(notes[0].message)
    assert found.redshift == pytest.approx(cz[cz > 0] / 299792.458)
    assert found.flux == pytest.approx(10 ** (-0.4 * ks[cz > 0]))
    # The first one's name holds its position: 02h48m52.98s, +53°02′14.3″.
    assert (found.ra[0], found.dec[0]) == pytest.approx((42.22075, 53.03731), abs=1e-3)
