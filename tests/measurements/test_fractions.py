"""Mass fractions as a measurement, each measurement's own range, and own Xmax coefficients."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from support import REFERENCE

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.data.measurements import MassFractions
from uhecr_jax.data.saved import write
from uhecr_jax.fitting.mocks import simulate
from uhecr_jax.measurements.fractions import errors_of
from uhecr_jax.observables.hadronic import HADRONIC_MODELS, Coefficients

EDGES = np.array([18.4, 18.6, 18.8, 19.0, 19.4])
ERRORS = np.full((4, 4), 0.03)
TABLE = MassFractions(
    lg_e_low=EDGES[:-1], lg_e_high=EDGES[1:], lg_e=(EDGES[1:] + EDGES[:-1]) / 2,
    groups=("H", "He", "N", "Fe"), fraction=np.tile([0.4, 0.3, 0.2, 0.1], (4, 1)),
    fraction_err_low=ERRORS, fraction_err_high=ERRORS, name="own",
)  # fmt: skip
PROTON_FLUX = {"file": TABLE, "groups": ["H"], "times_spectrum": True, "lg_energy_min": 18.4}


def solved(model, *arguments, **keys):
    return uj.Likelihood(model, uj.Data(*arguments, **keys), method="solver")


def test_four_fractions_that_sum_to_one_count_as_three(small):
    likelihood = solved(small, fractions=TABLE, lg_energy_min=18.4)
    model = np.array([*uj.flux(small, EDGES).mass_fractions().values()]).T
    squares = (((TABLE.fraction - model) / 0.03) ** 2).sum(axis=0)
    assert likelihood.deviance({}) == pytest.approx(0.75 * squares.sum(), rel=1e-6)
    assert likelihood.degrees_of_freedom()[0] == 12
    some = solved(small, fractions={"file": TABLE, "groups": ["N", "H"]}, lg_energy_min=18.4)
    assert some.deviance({}) == pytest.approx(squares[[0, 2]].sum(), rel=1e-6)
    assert some.degrees_of_freedom()[0] == 8


def test_mocks_sum_to_one_and_have_the_published_errors(small):
    likelihood = solved(small, fractions=TABLE, lg_energy_min=18.4)
    (term,), predicted = likelihood.terms, likelihood.predictions({})
    drawn = jax.vmap(term.draw, (0, None))(jax.random.split(jax.random.key(0), 4000), predicted)
    np.testing.assert_allclose(sum(drawn.values()), 1, rtol=1e-9)
    np.testing.assert_allclose(drawn["fraction_He"].std(axis=0), 0.03, rtol=0.04)
    deviances = jax.vmap(lambda each: term.replaced(observed=each).deviances(predicted))(drawn)
    assert sum(deviances.values()).sum(axis=1).mean() == pytest.approx(12, rel=0.02)


def test_times_a_spectrum_a_fraction_is_the_flux_of_its_group(small):
    likelihood = solved(small, "auger-2020", fractions=PROTON_FLUX | {"lg_energy_max": 18.8})
    spectrum, flux = uj.load_spectrum("auger-2020"), uj.flux(small, EDGES[:3])
    widths = (10**spectrum.lg_e_high - 10**spectrum.lg_e_low)[:4].reshape(2, 2)
    measured = (spectrum.flux[:4].reshape(2, 2) * widths).sum(axis=1)
    each_error = (spectrum.flux_err_low + spectrum.flux_err_high)[:4].reshape(2, 2) / 2 * widths
    error = np.hypot(0.03 * measured, 0.4 * np.hypot(*each_error.T))
    model = flux.total * flux.mass_fractions()["H"] * widths.sum(axis=1)
    expected = (((0.4 * measured - model) / error) ** 2).sum()
    assert likelihood.parts({})["flux_H"] == pytest.approx(float(expected), rel=1e-6)
    assert likelihood.data.spectra[0].lg_e_low[0] == 18.7


@pytest.mark.slow
def test_a_saved_mock_of_one_groups_flux_is_fitted_as_it_was_drawn(small, tmp_path):
    mock = simulate(solved(small, "auger-2020", fractions=PROTON_FLUX), scale=1e4)
    write(mock.fractions, tmp_path / "mock.ecsv")
    again = solved(small, fractions=tmp_path / "mock.ecsv", lg_energy_min=18.4)
    np.testing.assert_allclose(again.observed["flux_H"], again.predictions({})["flux_H"], rtol=0.02)
    assert again.deviance({}) < 20


def test_an_error_that_a_bound_cut_short_does_not_pin_the_model():
    low, high = ERRORS.copy(), ERRORS.copy()
    low[:, 3], fraction = 1e-5, np.tile([0.5, 0.3, 0.2, 1e-5], (4, 1))
    table = replace(TABLE, fraction=fraction, fraction_err_low=low, fraction_err_high=high)
    np.testing.assert_array_equal(errors_of(table), [ERRORS, ERRORS])


def test_xmax_and_fractions_in_the_same_bins_get_a_warning(recwarn):
    uj.Data(
        xmax="auger-2019", fractions={"file": TABLE, "lg_energy_min": 18.4, "lg_energy_max": 18.7}
    )
    assert not recwarn
    with pytest.warns(UserWarning, match="both fitted from lg E = 18.8 to 19.4"):
        uj.Data(xmax="auger-2019", fractions=TABLE)


def test_each_measurement_has_its_own_range():
    data = uj.Data(
        [{"file": "auger-2017", "lg_energy_max": 19.0, "energy_error": 0.2}, "ta-2017"],
        {"file": "auger-2019", "lg_energy_min": 19.2},
        lg_energy_max=19.6,
    )
    ranges = [(each.lg_e_low[0], each.lg_e_high[-1]) for each in data.measurements]
    assert ranges == [(18.7, 19.0), (18.7, 19.6), (19.2, 19.6)]
    assert data.energy_errors == (0.2, 0.21)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fractions": PROTON_FLUX}, "needs a spectrum"),
        ({"fractions": {"file": TABLE, "groups": ["Si"]}}, "Choose from: H, He, N, Fe"),
        ({"fractions": {"file": TABLE, "group": "H"}}, 'Did you mean "groups"'),
        ({"xmax": TABLE}, "xmax is a MassFractions"),
        ({"spectrum": {"file": "auger-2020", "lg_energy_max": 18.7}}, "has no bin between"),
        (
            {"spectrum": uj.load_spectrum("auger-2020").above(18.5), "fractions": PROTON_FLUX},
            "18.4",
        ),
        ({"xmax": "auger-2019", "hadronic_model": [800, 55]}, "ten numbers"),
        ({"xmax": "auger-2019", "hadronic_model": [55, 800, *[0] * 8]}, "x0 is 55"),
        ({"xmax": "auger-2019", "hadronic_model": "EPOS LHC-R"}, "2025 mass fractions"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(uj.InputError, match=message):
        uj.Data(**keys)


def test_own_coefficients_stand_for_a_model(small):
    own = Coefficients(*HADRONIC_MODELS["sibyll-2.3"].coefficients)._asdict()
    named = solved(small, xmax="auger-2019", hadronic_model="Sibyll2.3").predictions({})
    deeper = solved(small, xmax="auger-2019", hadronic_model=own | {"x0": 834.3}).predictions({})
    np.testing.assert_allclose(deeper["xmax_mean"], named["xmax_mean"] + 10, rtol=1e-12)
    np.testing.assert_allclose(deeper["xmax_width"], named["xmax_width"], rtol=1e-12)
    with pytest.raises(uj.InputError, match="has only the moments"):
        solved(small, xmax="auger-2014", hadronic_model=own)


@pytest.mark.slow
def test_a_mock_of_fractions_goes_through_the_commands(tmp_path):
    write(TABLE, tmp_path / "own.ecsv")
    text = (REFERENCE / "auger.toml").read_text().replace(', "systematics.xmax_shift"', "")
    text = text.replace(
        'xmax = "auger-2017"', 'fractions = { file = "own.ecsv", lg_energy_min = 18.4 }'
    )
    text = text.replace('"systematics.xmax_shift",', "").replace(
        "gamma = -1.5", "gamma = 1.0\nfractions_at = 18.0"
    )
    (tmp_path / "a.toml").write_text(text + "\n[resolution]\nnodes = 3\nsteps = 24\n")
    assert (
        main(["simulate", f"{tmp_path}/a.toml", "--out", f"{tmp_path}/m", "--exposure", "100x"])
        == 0
    )
    assert main(["fit", f"{tmp_path}/m/mock.toml", "--out", f"{tmp_path}/f"]) == 0
    result = json.loads((tmp_path / "f/result.json").read_text())
    assert result["degrees_of_freedom"] == 17 + 12 - 7
    for name, truth in (("gamma", 1.0), ("fractions.He", 0.3)):
        found = result["parameters"][f"nuclei.{name}"]
        assert found["value"] == pytest.approx(truth, abs=3.5 * found["error"])
    assert result["fractions_of_power"]["nuclei.fractions.He"] < 0.15
