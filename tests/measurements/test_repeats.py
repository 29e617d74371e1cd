"""No event counts twice."""

import re
from dataclasses import replace

import jax
import pytest
from contract_cases import MEASUREMENTS
from support import COARSE, population

import uhecr_jax as uj


@pytest.mark.parametrize(
    ("key", "first", "second"),
    [
        ("spectrum", "auger-2020", "auger-2017"),
        ("xmax", "auger-2019", "auger-2014"),
        ("xmax", "auger-2017", "auger-2017"),
    ],
)
def test_an_experiments_overlapping_bins_are_refused_with_ranges_that_work(key, first, second):
    with pytest.raises(uj.InputError, match=r"the same events from lg E = 18\.7") as refusal:
        uj.Data(**{key: [first, second]})
    ranges = re.findall(r'(lg_energy_m\w+) = ([\d.]+) for "(.*?)"', str(refusal.value))
    entries = [{"file": name, end: float(lg_energy)} for end, lg_energy, name in ranges]
    lower, upper = uj.Data(**{key: entries}).measurements
    assert lower.lg_e_high[-1] == pytest.approx(upper.lg_e_low[0])


def test_fractions_are_of_the_same_showers_as_their_experiments_xmax():
    shares = replace(MEASUREMENTS["shares"][1], experiment="Auger")
    with pytest.raises(uj.InputError, match="would count twice"):
        uj.Data(xmax="auger-2019", fractions=shares)
    assert uj.Data(xmax={"file": "auger-2019", "lg_energy_min": 19.4}, fractions=shares)


def test_a_saved_release_is_still_that_experiments_and_a_users_file_is_its_own(tmp_path):
    uj.write(release := uj.load_spectrum("auger-2017"), saved := tmp_path / "saved.ecsv")
    uj.write(replace(release, experiment=""), own := tmp_path / "own.ecsv")
    for twice in (["auger-2020", saved], [own, own]):
        with pytest.raises(uj.InputError, match="would count twice"):
            uj.Data(twice)
    assert len(uj.Data(["auger-2020", "ta-2017", own]).spectra) == 3


@pytest.mark.slow
def test_of_an_experiments_limits_on_photons_only_the_most_binding_counts(cache_directory):
    source = population(lg_rigidity_cutoff=20.5, fractions={"H": 1.0}, emissivity=2e46)
    model = uj.Model(source, uj.Propagation(z_max=1.0), COARSE, lg_energy_min=18.0, lazy=True)

    def deviance(*names):
        data = uj.Data(photons=list(names))
        likelihood = uj.Likelihood(model, data, cache_directory=cache_directory)
        return jax.jit(uj.Likelihood.deviance)(likelihood, {}).item()

    apart = deviance("auger-2024"), deviance("auger-2022")
    assert min(apart) > 0.1 * max(apart) > 0.01
    assert deviance("auger-2024", "auger-2022") == pytest.approx(max(apart), rel=0.012)
    both = deviance("auger-2022", "ta-2019")
    assert both == pytest.approx(apart[1] + deviance("ta-2019"), rel=1e-9)
