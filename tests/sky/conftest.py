"""A small sky: a catalogue and one source on an even background, with invented events."""

import numpy as np
import pytest
from support import SHAPE, population

import uhecr_jax as uj


@pytest.fixture(scope="session")
def catalogue():
    generator = np.random.default_rng(1)
    ra, dec = generator.uniform(0, 360, 12), generator.uniform(-80, 60, 12)
    return uj.Catalogue(ra, dec, np.geomspace(8, 25, 12), flux=generator.lognormal(0, 1, 12))


@pytest.fixture(scope="session")
def sky_model(catalogue):
    sources = [
        population("even", emissivity=1e44),
        population("listed", catalogue=catalogue, luminosity=4e41, blurring=20.0),
        uj.SingleSource(
            "one", distance=9.0, luminosity=4e40, ra=201.4, dec=-43.0, blurring=8.0,
            blurring_index=0.5, **SHAPE,
        ),
    ]  # fmt: skip
    return uj.Model(sources, uj.Propagation(z_max=1.0), uj.Resolution(steps=24), lg_energy_min=18.5)


@pytest.fixture(scope="session")
def events():
    generator = np.random.default_rng(2)
    lg_e = np.repeat([19.21, 19.45, 19.65], [350, 150, 100])
    ra, dec = generator.uniform(0, 360, 600), generator.uniform(-89, 40, 600)
    return uj.Events.of(lg_e, ra, dec, observatory="auger-2022")


@pytest.fixture(scope="session")
def directions_of(sky_model, events, cache_directory):
    def likelihood(free=("listed.luminosity", "listed.blurring"), keys=(), **options):
        entry = {"file": events, "lg_energy_min": 19.2, "bin_width": 0.2, **dict(keys)}
        data = uj.Data(directions=entry)
        return uj.Likelihood(sky_model, data, free, cache_directory=cache_directory, **options)

    return likelihood


@pytest.fixture(scope="session")
def directions(directions_of):
    return directions_of()
