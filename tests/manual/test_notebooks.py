import pytest
from examples import pictures_of_notebook
from support import ROOT

WITH_DOWNLOADS = {"galaxies.ipynb"}  # run by tests_shared/test_sky.py
NOTEBOOKS = [path for path in ROOT.glob("notebooks/*.ipynb") if path.name not in WITH_DOWNLOADS]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(NOTEBOOKS), ids=lambda path: str(path.relative_to(ROOT)))
def test_the_notebook_runs_and_draws(path, tmp_path, monkeypatch, cache_directory):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache_directory / "compiled"))
    assert pictures_of_notebook(path, tmp_path)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_the_pictures_can_be_seen_without_running_it(path):
    assert '"image/png"' in path.read_text()
    assert '"stderr"' not in path.read_text()
