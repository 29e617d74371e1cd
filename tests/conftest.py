"""Float64, a cache of the suite's own, and one small analysis that many tests share."""

import os
from pathlib import Path

import jax
import jaxlib
import pytest
from hypothesis import settings

# The suite's time goes into compiling, so the compiler is asked for less effort.
QUICK = ["--xla_backend_optimization_level=1", "--xla_cpu_parallel_codegen_split_count=1"]
if jaxlib.__version__.startswith("0.10."):
    QUICK.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(QUICK))
jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
SHARING = ("likelihood", "paper", "sampling", "scanning")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give one worker all the tests that share costly fixtures: those of a file, or of a folder."""
    for item in items:
        folder = item.path.parent.name
        group = folder if folder in SHARING else f"{folder}-{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session", autouse=True)
def cache_directory(tmp_path_factory):
    """Share responses and compiled programs within one run, and leave the user's cache alone."""
    run = tmp_path_factory.getbasetemp()
    directory = (run.parent if "PYTEST_XDIST_WORKER" in os.environ else run) / "cache"
    directory.mkdir(exist_ok=True)
    os.environ["UHECR_JAX_CACHE"] = str(directory)
    jax.config.update("jax_compilation_cache_dir", str(directory / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    return directory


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
    from uhecr_jax.inference.fit import fit

    return fit(auger)
