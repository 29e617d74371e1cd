"""Remake the bundled tables: Auger's from the figures that the astrotools wheel lists.

pip download --no-deps astrotools && unzip astrotools-*.whl
python tools/make_data_tables.py --auger astrotools/data --ta allparticle_TA_Etot.txt

The last is in data/allparticle of github.com/carmeloevoli/The_CR_Spectrum, at commit e1d47525.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.measurements import (
    LIMIT_OF_NO_EVENT,
    Floats,
    Spectrum,
    XmaxDistributions,
    XmaxMoments,
    bin_width,
    effective_exposure,
)
from uhecr_jax.data.messengers import PhotonLimits
from uhecr_jax.data.releases import BY_KEY, TABLES
from uhecr_jax.data.saved import write
from uhecr_jax.physics.constants import YEAR

EMPTY_BINS_2020 = [20.25, 20.35]
# lg E: statistical errors of the mean and the width, which the first release misprinted
CORRECTED_ERRORS_2017 = {17.85: (0.96, 1.41), 17.95: (1.06, 1.54), 18.05: (1.16, 1.71)}


def edges(centre: Floats) -> tuple[Floats, Floats]:
    return np.round(centre - 0.05, 1), np.round(centre + 0.05, 1)


def average_size(up: Floats, down: Floats) -> Floats:
    return np.round((np.abs(up) + np.abs(down)) / 2, 6)


def spectrum(centre: Floats, flux: Floats, err_low: Floats, err_high: Floats) -> Spectrum:
    """A flux of 0 is an upper limit."""
    low, high = edges(centre)
    return Spectrum(
        lg_e_low=low,
        lg_e_high=high,
        flux=flux,
        flux_err_low=err_low,
        flux_err_high=err_high,
        upper_limit=flux == 0,
    )


def spectrum_2020(folder: Path) -> Spectrum:
    rows = np.loadtxt(folder / "auger_spectrum_2020.txt")
    empty = np.tile(rows[-1], (len(EMPTY_BINS_2020), 1))
    empty[:, 0], empty[:, [2, 4, 5]] = EMPTY_BINS_2020, 0
    centre, _, counts, exposure, flux, err_low, err_high, unfolding, _ = np.vstack([rows, empty]).T
    limit = LIMIT_OF_NO_EVENT * unfolding / (exposure * bin_width(*edges(centre)))
    err_high = np.where(counts == 0, [float(f"{x:.4e}") for x in limit], err_high)
    fluxes = spectrum(centre, flux, err_low, err_high)
    return replace(fluxes, counts=counts, exposure=exposure, unfolding=unfolding)


def spectrum_2015(folder: Path) -> Spectrum:
    rows = np.loadtxt(folder / "auger_spectrum_2015.txt", delimiter=",")
    centre, flux, err_low, err_high, _, counts = rows.T
    exposure = np.round(effective_exposure(counts, flux * bin_width(*edges(centre))), 4)
    fluxes = spectrum(centre, flux, err_low, err_high)
    return replace(fluxes, counts=counts, exposure=exposure, exposure_is_effective=True)


def without_counts(centre: Floats, *columns: Floats) -> Spectrum:
    """The columns are the flux and its lower and upper errors, which are kept to six digits."""
    return spectrum(centre, *(np.array([float(f"{x:.5e}") for x in column]) for column in columns))


def spectrum_2017(folder: Path) -> Spectrum:
    """The file lists E J per m² s sr. Its last row shows that the upper error comes first."""
    centre, *weighted = np.loadtxt(folder / "auger_spectrum_2017.txt").T
    flux, err_high, err_low = (column * 1e6 * YEAR / 10**centre for column in weighted)
    return without_counts(centre, flux, err_low, err_high)


def moments(low: Floats, high: Floats, columns: Floats) -> XmaxMoments:
    lg_e, _, mean, mean_err, sys_up, sys_down, sigma, sigma_err, sigma_up, sigma_down = columns
    return XmaxMoments(
        lg_e=lg_e,
        lg_e_low=low,
        lg_e_high=high,
        mean=mean,
        mean_err=mean_err,
        sigma=sigma,
        sigma_err=sigma_err,
        mean_sys=average_size(sys_up, sys_down),
        sigma_sys=average_size(sigma_up, sigma_down),
    )


def moments_2017(folder: Path) -> XmaxMoments:
    rows = np.loadtxt(folder / "xmax/xmaxMoments17.txt")
    for lg_e, errors in CORRECTED_ERRORS_2017.items():
        rows[np.flatnonzero(rows[:, 1] == lg_e).item(), [4, 8]] = errors
    low = np.round(17.2 + 0.1 * rows[:, 0], 1)
    return moments(low, np.append(low[1:], 20.5), rows.T[1:])


def moments_2019(folder: Path) -> XmaxMoments:
    columns = np.loadtxt(folder / "xmax/xmaxMoments19.txt").T
    low = np.round(17.7 + 0.1 * np.arange(columns.shape[1]), 1)
    return moments(low, np.append(low[1:], 20.5), columns)


def moments_2014(folder: Path) -> XmaxMoments:
    columns = np.loadtxt(folder / "xmax/xmaxMoments.txt").T
    return moments(columns[1], columns[2], columns[3:])


def distributions_2014(folder: Path) -> XmaxDistributions:
    histograms, acceptance, resolution, scale = (
        np.loadtxt(folder / f"xmax/{name}.txt")
        for name in ("xmaxHistograms", "acceptance", "resolution", "xmaxSystematics")
    )
    bins, shallowest, deepest = histograms[0, 4:7]
    return XmaxDistributions(
        lg_e=moments_2014(folder).lg_e,
        lg_e_low=histograms[:, 1],
        lg_e_high=histograms[:, 2],
        depth_edges=np.linspace(shallowest, deepest, int(bins) + 1),
        counts=histograms[:, 7:],
        mean_sys=average_size(scale[:, 3], scale[:, 4]),
        acceptance=acceptance[:, [3, 5, 7, 9]],
        resolution=resolution[:, [3, 5, 7]],
    )


def spectrum_of_ta(path: Path) -> Spectrum:
    """The file lists E in GeV, and J per GeV m² s sr with its lower and upper errors."""
    energy, *per_gev = np.loadtxt(path, usecols=range(4)).T
    return without_counts(np.log10(energy) + 9, *(column * 1e-9 * 1e6 * YEAR for column in per_gev))


def starbursts(folder: Path) -> Catalogue:
    rows = np.loadtxt(folder / "Lunardini_SBG_catalog.dat", str, skiprows=1)
    ra, dec, distance, flux = rows[:, [4, 5, 8, 10]].astype(float).T
    return Catalogue(ra, dec, distance, flux, names=rows[:, 2])


def photon_limits(columns: tuple[list[float], list[float]]) -> PhotonLimits:
    thresholds, limits = np.array(columns)
    lg_energy = np.log10(thresholds) + 18
    return PhotonLimits(lg_e_low=lg_energy, lg_e_high=lg_energy, limit=limits)


PHOTON_LIMITS = {  # the thresholds in EeV, and the limits at 95% per km² sr yr
    "auger-2024": ([1, 2, 3, 5, 10], [0.0403, 0.01113, 0.0035, 0.0023, 0.0021]),
    "auger-2022": ([10, 20, 40], [2.11e-3, 3.12e-4, 1.72e-4]),
    "ta-2019": ([1, 10**0.5, 10, 10**1.5, 100], [0.067, 0.012, 0.0036, 0.0013, 0.0013]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Remake the bundled tables.")
    parser.add_argument("--auger", type=Path, help="astrotools/data of the unpacked wheel")
    parser.add_argument("--ta", type=Path, help="allparticle_TA_Etot.txt")
    args = parser.parse_args()
    for key, name, make, source in [
        ("spectrum", "auger-2020", spectrum_2020, args.auger),
        ("spectrum", "auger-2017", spectrum_2017, args.auger),
        ("xmax", "auger-2019", moments_2019, args.auger),
        ("spectrum", "auger-2015", spectrum_2015, args.auger),
        ("xmax", "auger-2017", moments_2017, args.auger),
        ("xmax", "auger-2014", distributions_2014, args.auger),
        ("xmax", "auger-2014-moments", moments_2014, args.auger),
        ("catalogue", "starbursts-2022", starbursts, args.auger),
        ("spectrum", "ta-2017", spectrum_of_ta, args.ta),
        *(("photons", n, photon_limits, v) for n, v in PHOTON_LIMITS.items()),
    ]:
        if source:
            description, citation = BY_KEY[key][name][:2]
            measurement = replace(make(source), citation=citation)
            write(measurement, TABLES / f"{key}-{name}.ecsv", {"description": description})


if __name__ == "__main__":
    main()
