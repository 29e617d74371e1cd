"""An example of every kind of measurement, source and process, all in one analysis.

A new kind needs an entry here: `contracts/test_coverage.py` fails until it has one.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from support import heavy_folder

import uhecr_jax as uj
from uhecr_jax.data.measurements import LnAMoments, MassFractions
from uhecr_jax.data.messengers import GammaRays, NeutrinoDetector

LOW, ONES = np.array([18.8, 19.0, 19.2]), np.ones(3)
BINS = {"lg_e_low": LOW, "lg_e_high": LOW + 0.2, "lg_e": LOW + 0.09}
BANDS, DECADES = np.linspace(8, 12, 5), np.arange(16.0, 20.0)
# An observatory multiplies the rows, so only two tables have one. test_exposure.py has the rest.
XMAX = replace(uj.load_xmax("auger-2017").above(18.9).below(19.3), observatory=None)
GAP = np.where(np.arange(4) == 1, np.nan, 1.0)
SHARES = np.array([[0.2, 0.3, 0.5]] * 3)

# By name: the key in [data], the table, its further keys, and the parameters that it brings.
MEASUREMENTS = {
    "counts": ("spectrum", uj.load_spectrum("auger-2020").below(19.8), {}, []),
    "folded": (
        "spectrum",
        replace(uj.load_spectrum("auger-2020").above(19.2).below(19.6), observatory=None),
        {"forward_folding": True, "resolution": 0.1},
        [],
    ),
    "fluxes": (
        "spectrum",
        uj.load_spectrum("ta-2017").below(19.8),
        {"energy_error": 0.21, "tilt_error": 0.08, "label": "TA", "declination": [-10, 90]},
        ["fluxes.energy_shift", "fluxes.energy_tilt"],
    ),
    "moments": (
        "xmax",
        replace(XMAX, sigma=GAP * XMAX.sigma, sigma_err=GAP * XMAX.sigma_err),
        {"energy_scale": "fluxes", "resolution": 15.0},
        ["moments.xmax_shift", "moments.xmax_width_shift"],
    ),
    "histograms": (
        "xmax",
        replace(uj.load_xmax("auger-2014").above(18.9).below(19.1), observatory=None),
        {},
        ["systematics.hadronic_mix"],
    ),
    "ln_a": (
        "xmax",
        LnAMoments(
            **BINS, mean=2 * ONES, mean_err=0.1 * ONES, mean_sys=0.3 * ONES, variance=ONES,
            variance_err_low=0.2 * ONES, variance_err_high=0.3 * ONES,
        ),
        {},
        ["ln_a.xmax_shift"],
    ),
    "shares": (
        "fractions",
        MassFractions(
            **BINS, groups=("H", "He", "N"), fraction=SHARES, fraction_err_low=0.05 + 0 * SHARES,
            fraction_err_high=0.05 + 0 * SHARES,
        ),
        {"energy_error": 0.1},
        [],
    ),
    "arrivals": (
        "directions",
        uj.Events.of([19.3, 19.3, 19.5], [200, 30, 100], [-40, 0, -70], observatory="auger-2022"),
        {"bin_width": 0.2, "forward_folding": True, "resolution": 0.1},
        [],
    ),
    "aperture": (
        "neutrinos",
        NeutrinoDetector(
            lg_e_low=DECADES[:-1], lg_e_high=DECADES[1:], exposure=np.array([0.3, 3.0, 20.0]),
            flavours="all", events=1, background=0.2,
        ),
        {},
        [],
    ),
    "limit": (
        "neutrinos",
        NeutrinoDetector(
            lg_e_low=DECADES[:-1], lg_e_high=DECADES[1:], limit=2e-9 * ONES, flavours="all"
        ),
        {},
        [],
    ),
    "sky": (
        "gamma_rays",
        GammaRays(
            lg_e_low=BANDS[:-1], lg_e_high=BANDS[1:], intensity=3 / 10 ** BANDS[:-1],
            intensity_err=3 / 10 ** BANDS[:-1],
        ),
        {},
        [],
    ),
    "searched": ("photons", uj.load_photons("auger-2022"), {"confidence": 90.0}, []),
    "own": (
        "terms",
        None,
        {"model": "MeanLnA", "lg_edges": [19.0, 19.4, 20.0], "observed": [2.2, 2.5], "error": 0.2},
        ["own.offset"],
    ),
}  # fmt: skip

SHAPE = {"gamma": 2.0, "lg_rigidity_cutoff": 19.23}
# By name: the table of the analysis file, its keys, and the parameters that are free.
SOURCES = {
    "diffuse": (
        "population",
        {
            "gamma": 2.0, "lg_rigidity_cutoff": 20.03, "fractions": {"H": 0.3, "N": 0.7},
            "emissivity": 2e44,
        },
        ["diffuse.gamma", "diffuse.emissivity"],
    ),
    "point": (
        "population",
        SHAPE | {"fractions": {"N": 1.0}, "distance": 20.0, "luminosity": 2e42, "ra": 30, "dec": 0},
        ["point.luminosity"],
    ),
    "listed": (
        "population",
        SHAPE | {"fractions": {"H": 0.3, "N": 0.7}, "catalogue": "listed.ecsv", "luminosity": 4e42},
        ["listed.luminosity", "listed.blurring"],
    ),
    "far": (
        "population",
        SHAPE | {"fractions": {"He": 1.0}, "redshift": 0.03, "luminosity": 1e44},
        ["far.luminosity"],
    ),
    "bump": (
        "population",
        {"model": "Bump", "lg_peak": 18.2, "fractions": {"N": 1.0}, "emissivity": 3e43},
        ["bump.lg_peak"],
    ),
    "veiled": (
        "population",
        SHAPE | {
            "fractions": {"H": 1.0}, "emissivity": 1e44,
            "magnetic_horizon": {"lg_critical_rigidity": 18.5, "spacing": 2.0},
        },
        ["veiled.emissivity"],
    ),
    "heavy": (
        "population",
        SHAPE | {"fractions": {"Ni": 1.0}, "emissivity": 3e43},
        ["heavy.emissivity"],
    ),
    "wrapped": (
        "population",
        SHAPE | {
            "fractions": {"N": 1.0}, "emissivity": 1.5e44,
            "environment": {"temperature": 300.0, "lg_escape_ratio": 1.0, "escape_index": -0.5},
        },
        ["wrapped.environment.lg_escape_ratio"],
    ),
    "galactic": (
        "galactic",
        {
            "gamma": 3.0, "lg_rigidity_cutoff": 18.0, "fractions": {"N": 1.0}, "flux": 5e-20,
            "flux_at": 18.7,
        },
        ["galactic.flux"],
    ),
    "function": (None, {}, ["function.slope"]),  # which only Python can give
}  # fmt: skip

# By name: the key in [propagation], its keys, and the parameters that are free.
PHYSICS = {
    "dust": ("fields", {"temperature": 40.0, "dilution": 3e-6, "scale": 1.2}, []),
    "drag": ("processes", {"model": "Drag", "length": 3e3}, ["drag.length"]),
    "leak": ("processes", {"model": "Leak", "length": 1e4}, []),
    "liv": ("processes", {"model": "NoPions", "lg_limit": 11.3}, []),
}
BOUNDS = {"drag.length": [2.5e3, 3.6e3]}


def softening(nucleus, lg_energy, z, slope):
    return 10 ** ((1 - slope - 0.3 * z) * (lg_energy - 18)) * jnp.exp(-(10 ** (lg_energy - 19.5)))


def function():
    keys = {"nuclei": ["He"], "parameters": {"slope": 1.5}, "emissivity": 5e43}
    return uj.CustomPopulation("function", softening, **keys)


def tables(folder):
    """Write the measurements, and return the analysis of all that a file can hold."""
    data = {"hadronic_model": ["epos-lhc", "sibyll-2.3d"], "lg_energy_min": 18.8}
    found = {"data": data, "resolution": {"cell_width": 0.2, "nodes": 2, "steps": 16}}
    for name, (key, table, keys, _) in MEASUREMENTS.items():
        data.setdefault(key, []).append({"name": name, **keys})
        if table is not None:
            # As if each were of an experiment of its own, so that their ranges may overlap
            uj.write(replace(table, experiment=""), folder / f"{name}.ecsv")
            data[key][-1]["file"] = f"{name}.ecsv"
    uj.write(uj.Catalogue([200, 90], [-40, -10], [22, 30], [2, 1]), folder / "listed.ecsv")
    for name, (key, keys, _) in SOURCES.items():
        if key:
            found.setdefault(key, []).append({"name": name, **keys})
    found["propagation"] = {"heavy_cross_sections": heavy_folder(folder / "heavy").name}
    for name, (key, keys, _) in PHYSICS.items():
        found["propagation"].setdefault(key, []).append({"name": name, **keys})
    free = [name for case in (SOURCES | PHYSICS | MEASUREMENTS).values() for name in case[-1]]
    fit = {"free": [name for name in free if not name.startswith("function.")], "starts": 2}
    starts = {"hadronic_mix": 0.4, "fluxes.energy_shift": -0.3, "fluxes.energy_tilt": -0.5}
    return found | {"fit": fit | {"sensitivities": {}, "bounds": BOUNDS}, "systematics": starts}
