"""A measured flux is the sky's flux, averaged with the observatory's exposure."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from contract_cases import MEASUREMENTS
from numpy.testing import assert_allclose
from support import SHAPE, central_difference, with_source

import uhecr_jax as uj

EDGES = np.linspace(19.0, 19.8, 5)
AUGER = uj.Observatory(-35.2, [(0, 60, 1)])
DEC = np.degrees(np.arcsin((np.arange(200) + 0.5) / 100 - 1))
SKY = np.stack(np.meshgrid(np.arange(1.0, 360, 2), DEC)).reshape(2, -1)
SPECTRUM = uj.load_spectrum("auger-2020").above(19.0).below(19.8)
_predictions = jax.jit(uj.Likelihood.predictions)


def source_at(dec, **changes):
    keys = SHAPE | {"distance": 9.0, "luminosity": 4e40, "blurring_index": 0.0} | changes
    return uj.SingleSource("one", ra=0.0, dec=dec, **keys)


def test_releases_know_their_observatory_and_its_energy_error():
    assert uj.load_spectrum("auger-2020").observatory == AUGER
    assert uj.load_xmax("auger-2019").observatory == AUGER
    assert uj.load_spectrum("ta-2017").observatory.latitude == 39.3
    assert uj.Data(["auger-2020", "ta-2017"]).energy_errors == (0.14, 0.21)
    events = uj.Events.of([19.6], [0], [0], observatory="auger-2022")
    assert [band[2] for band in events.observatory.bands] == [2040, 595]


def test_a_users_table_takes_an_observatory_and_a_band_and_keeps_them_when_saved(tmp_path):
    uj.write(replace(SPECTRUM, observatory=None), tmp_path / "own.ecsv")
    entry = {"file": tmp_path / "own.ecsv", "observatory": "ta", "declination": [24.8, 90]}
    (table,) = uj.Data(entry).spectra
    uj.write(table, tmp_path / "band.ecsv")
    seen = uj.load_spectrum(tmp_path / "band.ecsv").observatory
    assert (seen.latitude, seen.declination) == (39.3, (24.8, 90))
    assert seen.exposure(DEC).mean() == pytest.approx(1, abs=0.01)
    assert not seen.exposure(DEC[DEC < 24.8]).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observatory": "auger", "declination": [40, 90]}, "does not see"),
        ({"observatory": "auger", "declination": [10, -10]}, "the lowest and the highest"),
        ({"declination": [-90, 0]}, "needs the observatory"),
    ],
)
def test_an_impossible_band_is_refused(keys, message):
    with pytest.raises(uj.InputError, match=message):
        uj.Data({"file": replace(SPECTRUM, observatory=None), **keys})


@pytest.mark.slow
@pytest.mark.parametrize(("dec", "factor"), [(-43.0, 1.93), (70.0, 0.0)])
def test_a_narrow_source_counts_as_often_as_auger_looks_at_it(sky_model, dec, factor):
    model = with_source(sky_model, source_at(dec, blurring=1.0))
    ratio = uj.flux(model, EDGES, "auger").total / uj.flux(model, EDGES).total
    assert_allclose(ratio, factor, atol=0.01)
    counts, even = (
        _predictions(uj.Likelihood(model, uj.Data(table), method="solver"), {})["spectrum"]
        for table in (SPECTRUM, replace(SPECTRUM, observatory=None))
    )
    assert_allclose(counts / even, factor, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("declination", [None, (-90, -30)])
def test_the_flux_is_the_map_weighted_by_the_exposure(sky_model, declination):
    exposure = AUGER.exposure(SKY[1]) * (SKY[1] < (declination or (0, 90))[1])
    by_hand = exposure @ uj.sky_flux(sky_model, EDGES, *SKY) / exposure.sum()
    assert_allclose(uj.flux(sky_model, EDGES, "auger", declination).total, by_hand, rtol=2e-3)


@pytest.mark.slow
def test_a_fit_sees_the_same_flux_and_masses_at_any_blurring(sky_model, cache_directory):
    data = uj.Data(SPECTRUM, {"file": "auger-2019", "lg_energy_min": 19.0, "lg_energy_max": 19.4})
    free = ["one.blurring", "one.luminosity", "listed.blurring"]
    likelihood = uj.Likelihood(sky_model, data, free, cache_directory=cache_directory)
    edges, (moments,) = np.append(SPECTRUM.lg_e_low, 19.8), data.of_kind("xmax")
    hadronic = likelihood.terms[1].hadronic
    for blurring in (2.0, 12.0, 60.0):
        values = dict(zip(free, (blurring, 4e42, blurring), strict=True))
        found, model = _predictions(likelihood, values), sky_model.with_values(values)
        flux = uj.flux(model, edges, "auger")
        counts = flux.total * np.diff(10**edges) * SPECTRUM.exposure / SPECTRUM.unfolding
        assert_allclose(found["spectrum"], counts, rtol=1e-3)
        assert abs(flux.total / uj.flux(model, edges).total - 1).max() > 0.1
        mean, variance = (moment[:4] for moment in flux.ln_a_moments())
        expected, _ = hadronic.moments(moments.table.lg_e, np.array([mean, variance + mean**2]))
        assert_allclose(found["xmax_mean"], expected, atol=0.02)

    def deviance(blurring):
        return likelihood.deviance({"one.blurring": blurring})

    slope = central_difference(jax.jit(deviance), 20.0, 1e-4).item()
    assert jax.jit(jax.grad(deviance))(20.0) == pytest.approx(slope, rel=1e-5)


@pytest.mark.slow
def test_every_kind_of_table_sees_a_source_as_if_it_were_that_much_brighter(sky_model):
    def predictions(observatory, luminosity):
        keys = {"hadronic_model": "sibyll-2.3d", "lg_energy_min": 18.8}
        for name in ("folded", "moments", "histograms", "ln_a", "shares"):
            key, table, *_ = MEASUREMENTS[name]
            table = replace(table, observatory=observatory, experiment="", checksum="")
            keys.setdefault(key, []).append(table)
        heavy = source_at(-43.0, blurring=1.0, fractions={"N": 1.0}, luminosity=luminosity)
        model = with_source(sky_model, sky_model.populations[0], heavy)
        data = uj.Data(forward_folding=True, **keys)
        return _predictions(uj.Likelihood(model, data, method="solver"), {})

    with pytest.warns(UserWarning, match="If they come from the same events"):
        seen, brighter = predictions(AUGER, 1e43), predictions(None, AUGER.exposure(-43.0) * 1e43)
    for part, expected in brighter.items():
        assert_allclose(seen[part], expected, rtol=1e-3, atol=1e-6, err_msg=part)


@pytest.mark.slow
def test_a_map_does_not_depend_on_its_bins(sky_model):
    fine, towards = np.linspace(18.9, 20.0, 12), SKY[:, ::97]
    in_one, in_eleven = (
        uj.sky_flux(sky_model, edges, *towards) @ np.diff(10**edges) for edges in (fine[::11], fine)
    )
    assert_allclose(in_one, in_eleven, rtol=1e-6)
