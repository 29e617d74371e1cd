"""What a release offers keeps working: names may be added here, but never taken away."""

import doctest
import inspect
import re
from collections import Counter

import pytest
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli.main import COMMANDS

# Each export, with the arguments that it takes.
EXPORTS = {
    "ActiveGalaxies": "",
    "Analysis": "path settings",
    "Anisotropy": "statistic mock_statistics",
    "BrokenPowerLaw": "index_below z_break index_above",
    "Catalogue": "ra dec distance flux luminosity names name citation checksum",
    "Channel": "parent energy sigma nucleons alphas",
    "CombinedMethod": "losses upper_limit explosive soft",
    "Cosmology": "h0 omega_m omega_lambda",
    "CrossSections": "channels name",
    "CustomPopulation": "name",
    "CustomTerm": "name",
    "Data": (
        "spectrum xmax fractions neutrinos gamma_rays hadronic_model lg_energy_min lg_energy_max "
        "energy_errors forward_folding terms"
    ),
    "Decay": "parent mode half_life energy",
    "Density": "values masses grid",
    "Dirichlet": "concentration",
    "EnergyLoss": "name",
    "Environment": "",
    "Escaping": "accelerated escaping escape_time interaction_time",
    "EventOrigin": "probability distances within masses true_energy sources",
    "Events": "lg_e_low lg_e_high name citation checksum experiment ra dec observatory threshold",
    "Evolution": "",
    "Fit": "minima lost_starts runaway",
    "Flat": "likelihood",
    "Flux": "by_mass masses lg_edges",
    "Galactic": "name",
    "GaussianTerm": "name",
    "Hint": "columns energy_unit flux_unit exposure block",
    "Injection": "rate masses",
    "InputError": "",
    "Isotopes": "reactions decays name shortest_half_life",
    "Lengths": "interaction loss",
    "Likelihood": "model data free bounds priors systematics method cache_directory extra ties",
    "LogUniform": "min max",
    "Losses": "propagation heaviest lg_gamma_max",
    "MagneticHorizon": "lg_critical_rigidity spacing",
    "Minimum": "quadratic starts",
    "Model": "populations propagation resolution lg_energy_min lg_gamma_max lazy ties",
    "Modifier": "name",
    "NeutrinoFlux": "pions neutron_decay",
    "NeutrinoYields": "model",
    "Normal": "mean sigma",
    "Nucleus": "mass charge",
    "Observatory": "latitude bands",
    "Origins": "",
    "PaperPopulation": "primary gamma lg_rigidity_cutoff emissivity",
    "PoissonTerm": "name",
    "Population": "name",
    "Posterior": "likelihood vectors statistics fit weights seed",
    "Propagation": (
        "cross_sections ebl photopion pair_production z_max cosmology ebl_scale "
        "cross_section_scale alpha_scale ebl_evolution magnetic_horizon fields processes "
        "heavy_cross_sections"
    ),
    "Reaction": "parent energy sigma emitted",
    "Realisations": "flux ln_a_mean lg_edges",
    "Resolution": "cell_width nodes steps",
    "Response": "model weights ranges cache_directory tables",
    "Result": "folder record plugins",
    "Scalar": "",
    "SingleSource": "name",
    "Sink": "name",
    "Source": "name",
    "StarFormation": "",
    "Study": "",
    "TabulatedEvolution": "z factor",
    "TabulatedField": "z energy density comoving name",
    "TrajectoryMethod": "losses primary_limit proton_limit",
    "Uniform": "min max",
    "cascade_energy_density": "model",
    "cascade_flux": "energy_density lg_edges",
    "critical_lorentz_factor": "losses mass z",
    "curves": "figure",
    "default_directory": "",
    "draw_mocks": "likelihood values count seed",
    "escaping": "model lg_edges population",
    "event_origin": "model energy error masses",
    "expected_events": "model detector",
    "fit": "likelihood starts seed max_steps",
    "fit_mocks": "likelihood mocks starts held max_steps batch_size on_progress",
    "flux": "model lg_edges",
    "flux_by_method": "model lg_edges method",
    "flux_by_origin": "model lg_edges",
    "flux_sum": "lg_edges masses weight",
    "goodness_of_fit": "likelihood result mocks seed max_steps on_progress",
    "isotropy_test": "likelihood values mocks seed",
    "lengths": "propagation nucleus lg_energy z",
    "load_catalogue": "name_or_path hint",
    "load_events": "name_or_path hint",
    "load_fractions": "name_or_path hint",
    "load_gamma_rays": "name_or_path hint",
    "load_neutrinos": "name_or_path hint",
    "load_photons": "name_or_path hint",
    "load_result": "folder plugins",
    "load_spectrum": "name_or_path hint",
    "load_xmax": "name_or_path hint",
    "lowest_point": "scan",
    "neutrino_flux": "model lg_edges yields",
    "numpyro_model": "likelihood given",
    "photon_flux": "model lg_edges",
    "numpyro_start": "likelihood values",
    "observe": "likelihood values",
    "option": "default choices unit plausible",
    "paper_figure": "number study spectrum",
    "paper_propagation": "ebl z_max",
    "parameter": "default range unit symbol kind limits step",
    "plot_corner": "posterior names interval",
    "plot_fit": "likelihood values draws band",
    "plot_messengers": "likelihood values draws band",
    "plot_origins": "origins within masses",
    "plot_scan": "scan",
    "plot_sky": "subject values",
    "plot_spectrum": "flux",
    "profile_intervals": "likelihood result names sigmas max_steps on_progress",
    "realisation": "model seed sources",
    "realisations": "model lg_edges count seed",
    "sample": "likelihood minima chains warmup draws target_acceptance seed checkpoint progress",
    "sample_priors": "likelihood given",
    "scan": (
        "likelihood axes folder overwrite client starts seed max_steps float32 chunk_size progress"
    ),
    "scan_analysis": "analysis folder overwrite client cache_directory progress",
    "sensitivities": "likelihood minimum changes",
    "share_within": "model lg_edges distance masses",
    "simulate": "likelihood values seed scale",
    "sky_flux": "model lg_edges ra dec",
    "solve": "propagation rates injection every_epoch",
    "trajectory": "losses mass lg_gamma primary z continuous lg_gamma_max",
    "write": "measurement path meta",
}


def test_the_exports_are_pinned_and_documented():
    assert set(uj.__all__) == set(EXPORTS)
    assert all(getattr(uj, name).__doc__ for name in EXPORTS)


def test_every_argument_is_still_taken():
    for name, arguments in EXPORTS.items():
        if arguments:
            taken = inspect.signature(getattr(uj, name)).parameters
            assert list(taken)[: len(arguments.split())] == arguments.split(), name


def test_no_two_classes_share_a_name():
    sources = (ROOT / "uhecr_jax").rglob("*.py")
    texts = (path.read_text(encoding="utf-8") for path in sources)
    counts = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.M))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_commands_are_pinned():
    released = "init spectrum lengths fit sample scan simulate compare cite paper data fetch list"
    assert " ".join(COMMANDS) == released + " event"


@pytest.mark.parametrize("name", sorted(EXPORTS.keys() - {"InputError", "Scalar"}))
def test_every_argument_is_documented(name):
    export = getattr(uj, name)
    documented = re.findall(r"^\s+\**(\w+):", export.__doc__, re.MULTILINE)
    assert set(inspect.signature(export).parameters) <= set(documented)


@pytest.mark.slow
def test_the_examples_of_the_exports_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name in EXPORTS:
        runner.run(parser.get_doctest(getattr(uj, name).__doc__, {}, name, None, 0))
    assert runner.failures == 0
    assert runner.tries > 40
