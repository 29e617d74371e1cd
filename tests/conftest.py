"""The order of the tests, and the standard analysis that many of them share."""

from pathlib import Path

import pytest
from hypothesis import settings
from support import COARSE, population

import uhecr_jax as uj

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# The two workers begin with different programs to compile. The manual then finds most of its own
# in the cache, and the short tests, which are not listed, fill the end.
ORDER = (
    "contracts", "paper", "cli", "results", "fitting", "likelihood", "solver", "response", "model",
    "observables", "sky", "secondaries", "physics", "extending", "sources", "parameters",
    "scanning", "sampling", "released", "manual",
)  # fmt: skip
# The files in each of these share costly fixtures.
SHARING = ("contracts", "paper", "likelihood", "sky", "extending", "scanning", "sampling")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    rank = {folder: place for place, folder in enumerate(ORDER)}
    items.sort(key=lambda item: rank.get(item.path.parent.name, len(ORDER)))
    for item in items:
        folder = item.path.parent.name
        if folder != "manual":  # whose pages and notebooks go to whichever worker is free
            group = folder if folder in SHARING else f"{folder}-{item.path.stem}"
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def az():
    """ArviZ. Two workers that import it as they collect can trip over its file of notices."""
    import arviz

    return arviz


@pytest.fixture(scope="session")
def auger_analysis():
    from uhecr_jax.config.analysis import Analysis

    return Analysis.load(Path(__file__).parent / "reference" / "auger.toml")


@pytest.fixture(scope="session")
def auger(auger_analysis, cache_directory):
    """The likelihood of the standard fit."""
    return auger_analysis.likelihood(cache_directory)


@pytest.fixture(scope="session")
def auger_fit(auger):
    from uhecr_jax.fitting.fit import fit

    return fit(auger)


@pytest.fixture(scope="session")
def small():
    """Protons and nitrogen with all the physics, on a coarse grid."""
    return uj.Model(population(), uj.Propagation("talys"), COARSE, lg_energy_min=18.0)
