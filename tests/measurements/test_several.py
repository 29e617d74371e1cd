"""Several tables of one kind, each with its own names, shifts, energy scale and resolution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import terms_of

import uhecr_jax as uj
from uhecr_jax.measurements.energy_scale import EnergyScale
from uhecr_jax.measurements.systematics import Systematics
from uhecr_jax.observables.hadronic import HADRONIC_MODELS, MixedModel

TILT, MIX = "systematics.energy_tilt", "systematics.hadronic_mix"
PAIR = ["epos-lhc", "sibyll-2.3d"]
AUGER, TA = {"file": "auger-2020", "name": "auger"}, {"file": "ta-2017", "name": "ta"}
# As if another experiment had measured it
OTHER_XMAX = replace(uj.load_xmax("auger-2019"), experiment="")


def predict(sky, data, shifts=None, ranges=None):
    """Return what each term predicts with these shifts, and its deviances."""
    shifts = {f"systematics.{key}": value for key, value in (shifts or {}).items()}
    predicted, deviances = {}, {}
    for term in terms_of(data, ranges or {}, shifts):
        predicted |= sky.predicted(term, sky.rows(term, shifts), shifts)
        deviances |= sky.deviances(term, predicted)
    return predicted, deviances


@pytest.mark.slow
def test_two_tables_of_xmax_are_fitted_and_their_deviances_add_up(
    auger_analysis, cache_directory, tmp_path
):
    def likelihood(xmax, free=()):
        changes = {"data.xmax": xmax, "fit.free": [*auger_analysis.settings.fit.free, *free]}
        return auger_analysis.with_values(changes).likelihood(cache_directory)

    uj.write(OTHER_XMAX, other := tmp_path / "other.ecsv")
    both = likelihood(["auger-2017", str(other)], ["systematics.xmax_shift_2"])
    best = uj.fit(both, starts=4).best
    values, parts = dict(best.values), best.parts
    second = values.pop("systematics.xmax_shift_2")
    assert abs(second - values["systematics.xmax_shift"]) > 0.05
    first_alone = likelihood("auger-2017").deviance(values).item()
    values["systematics.xmax_shift"] = second
    second_alone = likelihood("auger-2019").deviance(values).item()
    assert best.deviance == pytest.approx(first_alone + second_alone - parts["spectrum"], abs=1e-6)
    of_second = parts["xmax_mean_2"] + parts["xmax_width_2"] + second**2
    assert second_alone == pytest.approx(parts["spectrum"] + of_second, abs=1e-6)


def test_each_table_of_xmax_has_its_own_shift_and_follows_its_own_scale(sky):
    spectra = ["auger-2020", {"file": "ta-2017", "energy_error": 0.2}]
    data = uj.Data(spectra, ["auger-2017", {"file": OTHER_XMAX, "energy_scale": 2}])
    both, _ = predict(sky, data, {"xmax_shift_2": 1.0, "energy_shift_2": -0.7})
    first, _ = predict(sky, uj.Data(xmax="auger-2017"))
    second, _ = predict(sky, uj.Data(xmax="auger-2019"), {"xmax_shift": 1.0, "energy_shift": -1.0})
    for moment in ("xmax_mean", "xmax_width"):
        assert_allclose(both[moment], first[moment], rtol=1e-12)
        assert_allclose(both[f"{moment}_2"], second[moment], rtol=1e-12)


def test_a_width_is_shifted_by_its_systematic_error_and_widened_by_a_resolution(sky):
    data = uj.Data(xmax="auger-2017")
    plain, _ = predict(sky, data)
    _, deviances = predict(sky, data, {"xmax_width_shift": 2.0})
    true = data.xmax.sigma + 2 * data.xmax.sigma_sys
    assert_allclose(
        deviances["xmax_width"], ((true - plain["xmax_width"]) / data.xmax.sigma_err) ** 2
    )
    wide, _ = predict(sky, uj.Data(xmax={"file": "auger-2017", "resolution": 20.0}))
    assert_allclose(wide["xmax_width"], np.hypot(plain["xmax_width"], 20))
    assert_allclose(wide["xmax_mean"], plain["xmax_mean"])


def test_a_row_without_a_width_counts_with_its_mean(sky):
    whole = uj.Data(xmax="auger-2017")
    gap = np.where(np.arange(len(whole.xmax.mean)) == 2, np.nan, 1.0)
    data = uj.Data(xmax=replace(whole.xmax, sigma=gap * whole.xmax.sigma))
    (_, all_rows), (_, found) = predict(sky, whole), predict(sky, data)
    assert_allclose(found["xmax_mean"], all_rows["xmax_mean"])
    assert_allclose(found["xmax_width"], np.delete(all_rows["xmax_width"], 2))


@pytest.mark.parametrize("ranges", [{}, {TILT: (-3, 3)}], ids=["fixed", "free"])
def test_a_tilt_moves_each_edge_above_10_eev(sky, ranges):
    data = uj.Data({"file": "ta-2017", "tilt_error": 0.12, "lg_energy_max": 20.1})
    (table,) = data.spectra
    measured = np.append(table.lg_e_low, table.lg_e_high[-1])
    true = measured + np.log10(1 + 0.21 * 0.5 - 0.12 * 1.5 * (measured - 19).clip(min=0))
    expected = uj.flux(sky.model, true).total * np.diff(10**true)
    predicted, _ = predict(sky, data, {"energy_shift": 0.5, "energy_tilt": -1.5}, ranges)
    assert_allclose(predicted["spectrum"], expected, rtol=3e-3 if ranges else 1e-9)


@given(st.floats(-3, 3), st.floats(-4.4, 4.4), st.floats(18, 20.4))
def test_true_energies_rise_with_measured_ones_and_stay_within_the_reach(shift, tilt, low):
    scale, values = EnergyScale("s", 0.14, "t"), {"s": shift, "t": tilt}
    measured = np.linspace(low, 21.0, 30)
    true = measured + np.log10(scale.factor(values, measured))
    below, above = scale.reach({"s": (-3, 3), "t": (-4.4, 4.4)}, {}, (low, 21.0))
    assert (np.diff(true) > 0).all()
    assert low + below - 1e-9 <= true[0] < true[-1] <= 21 + above + 1e-9


@pytest.mark.parametrize("xmax", ["auger-2017", "auger-2014"])
@pytest.mark.parametrize("pair", [PAIR, ["epos-lhc", "qgsjetii-04"]], ids=str)
def test_a_mixture_ends_in_its_two_models(sky, pair, xmax):
    for mix, name in enumerate(pair):
        mixed, _ = predict(
            sky, uj.Data(xmax=xmax, hadronic_model=pair), {"hadronic_mix": 1.0 * mix}
        )
        for part, alone in predict(sky, uj.Data(xmax=xmax, hadronic_model=name))[0].items():
            assert_allclose(mixed[part], alone, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("second", ["sibyll-2.3d", "qgsjetii-04"])
def test_a_mixture_adds_no_spread(second):
    models = HADRONIC_MODELS["epos-lhc"], HADRONIC_MODELS[second]
    iron = np.log(56.0) ** np.arange(1, 7)[:, None]
    one, two, half = (
        np.ravel(model.moments(np.array([19.0]), iron[: model.powers]))
        for model in (*models, MixedModel.of(*models, 0.5))
    )
    between_two_populations = (one[0] - two[0]) ** 2 / 4
    assert half[0] == pytest.approx((one[0] + two[0]) / 2, abs=1e-6)
    assert abs(half[1] ** 2 - (one[1] ** 2 + two[1] ** 2) / 2) < 0.2 * between_two_populations


def test_names_start_the_parameters_and_the_parts():
    data = uj.Data([AUGER, TA], [{"file": OTHER_XMAX, "name": "ta"}, "auger-2017"])
    parts = [part for term in terms_of(data) for part in term.observed]
    assert parts[:4] == ["auger_spectrum", "ta_spectrum", "ta_xmax_mean", "ta_xmax_width"]
    assert parts[4:] == ["xmax_mean_2", "xmax_width_2"]
    on_scale = [term.scale.shift for term in terms_of(data)]
    assert on_scale == [f"{name}.energy_shift" for name in ("auger", "ta", "ta", "auger")]
    assert {"ta.xmax_shift", "systematics.xmax_shift_2"} < set(
        Systematics.of(data.datasets).declarations()
    )


def lazily(sky, data, free=(), **options):
    return uj.Likelihood(sky.model, data, free, method="solver", **options)


def test_a_named_shift_may_go_by_its_number_and_a_group_frees_only_the_usual_ones(sky):
    data = uj.Data([AUGER, TA], "auger-2017")
    numbered = lazily(sky, data, ["systematics.energy_shift_2"], systematics={"ta.energy_shift": 1})
    assert numbered.systematics["systematics.energy_shift_2"] == 1
    assert numbered.terms[1].window.reach
    assert lazily(sky, data, ["ta"]).free.names == ("ta.energy_shift",)
    assert len(lazily(sky, data, ["systematics"]).free.names) == 3


def test_a_shift_that_was_not_named_costs_nothing_until_it_is_given(sky):
    likelihood = lazily(sky, uj.Data(xmax="auger-2017"))
    assert set(likelihood.penalties({})) == {"systematics.xmax_shift", "systematics.energy_shift"}
    name = "systematics.xmax_width_shift"
    assert likelihood.penalties({name: 2.0})[name] == 4
    assert likelihood.rebuilt({name: 2.0}, "solver").penalties({})[name] == 4
    with pytest.raises(uj.InputError, match='energy_tilt" was fixed'):
        likelihood.predictions_from_rows(np.ones(likelihood.terms[0].window.size), {TILT: 1.0})


def test_an_analysis_sets_a_named_shift_in_either_spelling(auger_analysis):
    named = auger_analysis.with_values({"data.spectrum": [AUGER, TA]})
    changed = named.with_values({"systematics.energy_shift_2": 1.0})
    assert changed.values()["ta.energy_shift"] == 1
    assert changed.with_values({"ta.energy_shift": 2.0}).settings.systematics == {
        "xmax_shift": 0.0,
        "ta.energy_shift": 2.0,
    }
    nested = named.with_values({"systematics": {"TA": {"energy_tilt": 0.5}}})
    assert nested.values()["ta.energy_tilt"] == 0.5


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"xmax": {"file": "auger-2017", "energy_scale": 2}}, {}, "there is no energy_scale 2"),
        ({"spectrum": [TA, TA]}, {}, 'two are named "ta"'),
        ({"spectrum": TA, "xmax": {"file": "auger-2017", "name": "TA"}}, {}, "only in letter case"),
        (
            {"spectrum": TA},
            {"free": ["ta.energy_shift", "systematics.energy_shift"]},
            "one spelling",
        ),
        ({"spectrum": TA | {"name": "nuclei"}}, {}, '"nuclei" names two parts'),
        ({"spectrum": TA | {"name": "a.b"}}, {}, "cannot name a measurement"),
        ({"spectrum": AUGER | {"resolution": 0.1}}, {}, "no effect without forward_folding"),
        ({"spectrum": AUGER | {"resolution": 10}}, {}, "from 0.03 to 0.3"),
        ({"xmax": {"file": "auger-2014", "resolution": 20}}, {}, "histograms bring their own"),
        ({"xmax": {"file": "auger-2017", "tilt_error": 0.2}}, {}, "shares energy scale 1"),
        ({"xmax": "auger-2014"}, {"free": ["systematics.xmax_width_shift"]}, "has no σ"),
        ({"xmax": "auger-2017"}, {"free": [MIX]}, "does not list two models"),
        ({"hadronic_model": [*PAIR, "qgsjetii-04"]}, {}, "or two different ones"),
        ({"hadronic_model": PAIR}, {"systematics": {"hadronic_mix": 1.5}}, "from 0 to 1"),
        ({"xmax": "auger-2014", "hadronic_model": ["epos-lhc", "sibyll-2.3"]}, {}, "only the"),
        ({"lg_energy_max": 19.0}, {"free": [TILT]}, "no bin on its scale is above"),
        ({}, {"free": [TILT], "bounds": {TILT: (-6, 6)}}, "within ±4.5"),
        ({"xmaxx": "auger-2017"}, {}, 'Did you mean "xmax"'),
    ],
)
def test_what_cannot_work_is_refused_by_name(sky, data, options, message):
    with pytest.raises(uj.InputError, match=message):
        lazily(sky, uj.Data(**{"spectrum": "auger-2020"} | data), **options)


@pytest.mark.parametrize(
    ("model", "message"),
    [("sibyll-2.3", "only with its permission"), (PAIR, 'so only "epos-lhc" counts')],
)
def test_a_hadronic_model_says_what_its_user_must_know(sky, model, message):
    with pytest.warns(UserWarning, match=message):
        lazily(sky, uj.Data(xmax="auger-2017", hadronic_model=model))


def test_the_few_rows_of_gumbel_moments_follow_a_fixed_tilt(sky):
    data, shifts = uj.Data(xmax="auger-2017", hadronic_model="sibyll-2.3d"), {"energy_tilt": -2.0}
    mixture = uj.Data(xmax="auger-2017", hadronic_model=PAIR[::-1])  # which has all seven rows
    (few, _), (seven, _) = (predict(sky, own, shifts) for own in (data, mixture))
    assert terms_of(data)[0].window.size < terms_of(mixture)[0].window.size
    for part in few:
        assert_allclose(few[part], seven[part], atol=0.005)  # g/cm²; the last bin is a decade wide
