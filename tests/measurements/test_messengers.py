"""Neutrinos and the cascade: their physics, their tables, and their terms in every tool."""

import json

import jax
import numpy as np
import pytest
from support import COARSE, central_difference, population, terms_of

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.data.messengers import CM2_S, GammaRays, NeutrinoDetector
from uhecr_jax.data.saved import write
from uhecr_jax.measurements.gamma_rays import largest_energy_density
from uhecr_jax.observables.secondaries import universal_photons
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LG_NUCLEON_MASS
from uhecr_jax.response.direct import solve_secondaries
from uhecr_jax.response.rows import CASCADE_UNIT, Rows

EDGES = np.array([16.0, 17.0, 18.0, 19.0])
DETECTOR = NeutrinoDetector(
    lg_e_low=EDGES[:-1], lg_e_high=EDGES[1:], exposure=np.array([0.3, 3.0, 20.0]), flavours="all",
    events=1, background=0.2, name="own",
)  # fmt: skip
BANDS = np.linspace(8, 12, 9)
SKY = GammaRays(
    lg_e_low=BANDS[:-1], lg_e_high=BANDS[1:], intensity=3e2 / 10 ** BANDS[:-1],
    intensity_err=3e1 / 10 ** BANDS[:-1], name="sky",
)  # fmt: skip


@pytest.fixture(scope="module")
def model():
    source = population(lg_rigidity_cutoff=20.2, emissivity=3e44)
    return uj.Model(
        source, uj.Propagation("talys", cascade="universal"), COARSE, lg_energy_min=16.6
    )


@pytest.mark.parametrize("photopion", ["stochastic", "continuous"])
@pytest.mark.slow
def test_the_energy_budget_closes(photopion):
    source = population(gamma=0.5, lg_rigidity_cutoff=20.3, evolution_index=3.0)
    model = uj.Model(source, uj.Propagation(photopion=photopion, z_max=1.5), lg_energy_min=15.0)
    grid, clock, history = model.grid, model.clock, model.density(every_epoch=True)
    energy = 10 ** (grid.lg_gamma + LG_NUCLEON_MASS) * grid.weights[:, None]
    hubble, injection = model.propagation.cosmology.hubble_rate(clock.z), model.injection()
    power = np.einsum("a,tapc,pc->t", injection.masses, injection.rate, energy)
    injected = power @ (clock.durations / hubble)
    # Whatever carries it, an energy falls as 1 / (1 + z) from where it was injected.
    redshifted = power @ (clock.durations / hubble * clock.z / (1 + clock.z))
    arriving = np.einsum("a,apc,pc->", history.masses, history.values[-1], energy)
    in_energy = Rows.of_neutrinos(lambda lg_energy: 10**lg_energy * (lg_energy > 13.6))
    sums = solve_secondaries(model, Rows.concatenate([in_energy, Rows.of_cascade()]))
    neutrinos, cascade = sums * np.array([1 / INTENSITY_PER_DENSITY, 1e15 * CASCADE_UNIT])
    assert min(arriving, neutrinos, cascade, redshifted) > 0.04 * injected
    np.testing.assert_allclose(arriving + neutrinos + cascade, injected - redshifted, rtol=0.01)


@pytest.mark.slow
def test_events_are_the_flux_times_the_exposure(model):
    in_bins = uj.neutrino_flux(model, EDGES).total * np.diff(10**EDGES)
    expected = in_bins @ DETECTOR.exposure / 3
    np.testing.assert_allclose(uj.expected_events(model, DETECTOR), expected, rtol=2e-3)


def test_the_cascades_spectrum_holds_its_energy():
    edges = np.linspace(2, 12, 1001)
    flux = uj.cascade_flux(2e-7, edges)
    energy = flux @ (np.diff(10**edges) * 10 ** (edges[1:] - 0.005)) / INTENSITY_PER_DENSITY
    assert energy / 1e15 == pytest.approx(2e-7, rel=1e-3)
    slopes = np.diff(np.log10(flux[[300, 400, 700, 800]]))[::2]
    np.testing.assert_allclose(slopes, [-1.5, -2], rtol=1e-6)


@pytest.fixture(scope="module")
def likelihood(model):
    data = uj.Data("auger-2020", neutrinos=[DETECTOR], gamma_rays=SKY)
    return uj.Likelihood(model, data, ["a.gamma", "a.emissivity", "a.evolution_index"])


@pytest.mark.slow
def test_the_terms_are_poisson_and_one_sided_and_need_no_solve(model, likelihood):
    for values in ({"a.evolution_index": -2.0}, {"a.evolution_index": 5.0, "a.emissivity": 1e46}):
        changed, parts = model.with_values(values), likelihood.parts(values)
        mean = float(uj.expected_events(changed, DETECTOR)) + 0.2
        np.testing.assert_allclose(parts["neutrinos"], 2 * (mean - 1 - np.log(mean)), rtol=1e-3)
        photons = uj.cascade_energy_density(changed) * universal_photons(BANDS[:-1], BANDS[1:])
        excess = np.maximum(photons - SKY.intensity, 0) / SKY.intensity_err
        assert excess.any() == (values["a.evolution_index"] > 0)
        np.testing.assert_allclose(parts["gamma_rays"], (excess**2).sum(), rtol=1e-3)
    assert likelihood.degrees_of_freedom() == (17 + 1, 3)
    np.testing.assert_allclose(likelihood.rows({}), likelihood.rebuilt({}, "solver").rows({}), 1e-4)


@pytest.mark.slow
def test_the_cascade_is_differentiable_in_the_propagation(model):
    def ln_density(scale):
        changed = model.with_values({"propagation.ebl_scale": scale})
        return jax.numpy.log(uj.cascade_energy_density(changed))

    slope = jax.grad(ln_density)(1.0)
    np.testing.assert_allclose(slope, central_difference(ln_density, 1.0, 1e-4), rtol=1e-5)


@pytest.mark.slow
def test_a_detector_below_the_grid_is_refused_unless_a_likelihood_widens_that(small):
    with pytest.raises(uj.InputError, match=r"below the model's grid. .* lg_energy_min = 17\.8"):
        uj.expected_events(small, DETECTOR)
    likelihood = uj.Likelihood(small, uj.Data(neutrinos=DETECTOR), method="solver")
    assert 17.6 < likelihood.model.lg_energy_min < 17.9


def table(tmp_path, text, name="own.txt"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("# summed over flavours\nE [GeV], A_eff [m2]\n1e7, 10\n1e9, 10", {"days": 100}),
        (
            '{"Energy [PeV]": [1000, 10], "Aeff [cm^2]": [1e5, 1e5]}',
            {"days": 100, "flavours": "one"},
        ),
        ("# flavour-averaged\nlog10(E/eV)  area [m2]\n16 10\n18 10", {"days": 100 / 3}),
        ("E_min [eV];E_max [eV];exposure [cm2 s sr]\n1e16;1e18;1,08573e13", {"flavours": "all"}),
        (
            "# all-flavor, per decade\nE [GeV] sensitivity [GeV/(cm2 s sr)]\n"
            "1e7 2.928e-6\n1e9 2.928e-4",
            {},
        ),
        (
            "# limit per flavor\nE [GeV] E2phi [eV/(m2 s sr)]\n1e7 1.952e7\n1e9 1.952e9",
            {"bin_width": 0.5},
        ),
    ],
)
def test_one_detector_in_every_convention_has_one_exposure(tmp_path, text, keys):
    detector = uj.load_neutrinos(table(tmp_path, text), **keys)
    write(detector, tmp_path / "saved.ecsv")
    exposure = CM2_S * 4 * np.pi * 1e5 * 100 * 86_400 / 3
    for each in (detector, uj.load_neutrinos(tmp_path / "saved.ecsv")):
        found = each.exposure_at(np.array([15.9, 16.3, 17.9, 18.1]))
        np.testing.assert_allclose(found, [0, exposure, exposure, 0], rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("E [GeV] limit [GeV/(cm2 s sr)]\n1e7 1e-8\n1e9 1e-8", {}, "flavours .*; bin_width"),
        ("E [GeV] area [m2]\n1e7 1\n1e9 2", {"flavours": "all"}, "give days"),
        ("E [GeV] area [m2]\n1e7 1\n1e9 2", {"flavours": "all", "days": 1}, "needs events"),
        ("E [GeV] area\n1e7 1\n1e9 2", {}, "Give it as flux_unit"),
        ("E [GeV] area [m2]\n1e7 1\n1e9 -2", {}, "lg E = 18, area is outside"),
        ("E [eV] area [m2]\n1e7 1\n1e9 2", {}, "Check their unit"),
        ("E [GeV] flux [GeV/(cm2 s sr)]\n1e7 1e-8\n1e9 1e-8", {}, "no measurement"),
        ("1e7 1e-8\n1e9 1e-8", {}, "Give columns"),
    ],
)
def test_what_a_table_leaves_open_is_asked(tmp_path, text, keys, message):
    with pytest.raises(uj.InputError, match=message):
        terms_of(uj.Data(neutrinos={"file": table(tmp_path, text), **keys}))


def test_gamma_rays_are_read_by_band_or_as_a_differential_flux(tmp_path):
    in_bands = "Emin [GeV] Emax [GeV] flux [ph/cm2/s/sr] error\n1 2 5e-7 1e-7\n2 4 2.5e-7 5e-8"
    weighted = "E_low [MeV],E_high [MeV],E2 flux [GeV/(cm2 s sr)],err\n"
    weighted += "1e3,2e3,1e-6,2e-7\n2e3,4e3,1e-6,2e-7"
    for text in (in_bands, weighted):
        data = uj.load_gamma_rays(table(tmp_path, text))
        np.testing.assert_allclose(data.intensity, [5e-7, 2.5e-7])
    bound = 1.2e-6 * 1e9 * 4 * np.pi / 2.99792458e10 * (2 + np.log(3.8e11 / 1.2e8))
    assert largest_energy_density(data) == pytest.approx(bound)


@pytest.mark.slow
def test_they_go_through_every_command(tmp_path):
    write(DETECTOR, tmp_path / "detector.ecsv")
    write(SKY, tmp_path / "sky.ecsv")
    file = table(
        tmp_path,
        """
        resolution = { cell_width = 0.2, nodes = 2, steps = 24 }
        data.spectrum = "auger-2020"
        data.neutrinos = "detector.ecsv"
        data.gamma_rays = "sky.ecsv"
        data.photons = "auger-2022"
        fit = { free = ["nuclei.gamma", "nuclei.emissivity"], starts = 4 }
        sample = { chains = 2, warmup = 200, draws = 600 }
        scan.axes."nuclei.gamma" = [2.39, 2.4, 2.41]
        [[population]]
        gamma = 2.4
        lg_rigidity_cutoff = 20.5
        emissivity = 1e45
        fractions = { H = 1.0 }
        """,
        "a.toml",
    )

    def run(command, file, *options):
        assert main([command, str(file), "--out", str(tmp_path / command), *options]) == 0
        return tmp_path / command

    report = json.loads((run("spectrum", file, "--neutrinos") / "secondaries.json").read_text())
    (signal,) = report["expected_events"].values()
    start = uj.Analysis.load(file).likelihood().predictions({})
    np.testing.assert_allclose(start["neutrinos"], signal + 0.2, rtol=1e-3)
    (over_limit,) = report["photons_over_limit"].values()
    np.testing.assert_allclose(start["photons"], 3.0 * over_limit, rtol=0.012)
    mock = run("simulate", file) / "mock.toml"
    fitted, sampled, scanned = (
        json.loads((run(command, mock) / "result.json").read_text())
        for command in ("fit", "sample", "scan")
    )
    gamma = fitted["parameters"]["nuclei.gamma"]
    assert gamma["value"] == pytest.approx(2.4, abs=4 * gamma["error"])
    median = sampled["parameters"]["nuclei.gamma"]["value"]
    assert median == pytest.approx(gamma["value"], abs=gamma["error"] / 2)
    assert scanned["deviance"] == pytest.approx(fitted["deviance"], abs=1.5)
    assert (tmp_path / "sample" / "messengers.png").exists()


@pytest.mark.slow
def test_a_mock_scales_a_detectors_signal_with_its_background(model, cache_directory):
    likelihood = uj.Likelihood(model, uj.Data(neutrinos=DETECTOR), cache_directory=cache_directory)
    expected = 1e4 * likelihood.predictions({})["neutrinos"].item()
    assert expected > 1.5 * 1e4 * DETECTOR.background
    (mock,) = uj.simulate(likelihood, scale=1e4).neutrinos
    assert abs(mock.events - expected) < 4 * expected**0.5
