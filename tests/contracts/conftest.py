"""The likelihood of every kind of source against every kind of measurement."""

import contract_cases as cases
import pytest
import tomli_w
from support import ROOT

import uhecr_jax as uj


@pytest.fixture(scope="session")
def analysis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything")
    (folder / "all.toml").write_text(tomli_w.dumps(cases.tables(folder)))
    return uj.Analysis.load(folder / "all.toml", [ROOT / "tests/own_code.py"])


@pytest.fixture(scope="session")
def build(analysis, cache_directory):
    of_file, resolution = analysis.model(lazy=True), analysis.settings.resolution.build()
    sources = [*of_file.populations, cases.function()]
    model = uj.Model(sources, of_file.propagation, resolution, lg_energy_min=16.5)

    def likelihood(data=analysis.data, **options):
        return uj.Likelihood(
            model,
            data,
            [*analysis.settings.fit.free, "function.slope"],
            bounds={"function.slope": (0.5, 2.5), **cases.BOUNDS},
            systematics=analysis.settings.systematics,
            cache_directory=cache_directory,
            **options,
        )

    return likelihood


@pytest.fixture(scope="session")
def everything(build):
    with pytest.warns(UserWarning) as warned:
        likelihood = build()
    assert any("stay as they were published" in str(warning.message) for warning in warned)
    return likelihood
