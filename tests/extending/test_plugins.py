"""A user's classes in an analysis file, through the commands."""

import json
import shutil
import tomllib

import numpy as np
import pytest
import xarray as xr
from astropy.table import Table
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.storage.files import checksum

ANALYSIS = """
[resolution]
cell_width = 0.2
nodes = 2
steps = 24
[[population]]
model = "Bump"
name = "bump"
lg_peak = 18.5
emissivity = 2e44
fractions = { N = 0.6, Si = 0.4 }
[[population]]
name = "a"
gamma = 2.0
lg_rigidity_cutoff = 19.23
emissivity = 1e44
fractions = { H = 0.3, N = 0.7 }
[data]
spectrum = "auger-2020"
lg_energy_min = 19.0
[[data.terms]]
model = "MeanLnA"
name = "mass"
lg_edges = [19.0, 19.4, 20.0]
observed = [2.2, 2.7]
error = 0.2
[ties]
a.lg_rigidity_cutoff = "bump.lg_peak"
[fit]
free = ["bump.lg_peak", "bump.emissivity", "mass.offset"]
starts = 4
sensitivities = {}
[scan.axes]
"bump.lg_peak" = [18.3, 18.4, 18.5, 18.6]
[output]
lg_energy = { min = 18.7, max = 20.0 }
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "own_code.py", "mine.py")
    (tmp_path / "a.toml").write_text(ANALYSIS)
    return lambda words: main([*words.split(), "--plugin", "mine.py"])


@pytest.mark.slow
def test_a_fit_its_spectrum_and_its_mock_keep_the_classes_and_the_tie(run, tmp_path):
    assert run("fit a.toml --out fit") == 0
    result = json.loads((tmp_path / "fit/result.json").read_text())
    peak = result["parameters"]["bump.lg_peak"]["value"]
    assert result["tied"] == {"a.lg_rigidity_cutoff": peak} and result["parts"]["mass"] > 0
    assert result["checksums"][str(tmp_path / "mine.py")] == checksum(tmp_path / "mine.py")
    assert "The tests of uhecr-jax" in result["cite"]
    best = uj.Analysis.load("fit/best.toml", ["mine.py"])
    assert best.likelihood().deviance({}) == pytest.approx(result["deviance"], rel=1e-9)

    assert run("simulate fit/best.toml --out mock --exposure 4x") == 0
    (term,) = tomllib.loads((tmp_path / "mock/mock.toml").read_text())["data"]["terms"]
    assert term["error"] == 0.1 and term["observed"] != [2.2, 2.7]
    assert uj.Analysis.load("mock/mock.toml", ["mine.py"]).data.custom[0].error == 0.1

    assert run("spectrum a.toml --out flux") == 0
    untied = uj.Analysis.load("a.toml", ["mine.py"]).with_values(
        {"ties": {}, "a.lg_rigidity_cutoff": 18.5}
    )
    expected = uj.flux(untied.model(), np.linspace(18.7, 20, 14)).total
    np.testing.assert_allclose(Table.read("flux/spectrum.ecsv")["flux"], expected, rtol=1e-9)


@pytest.mark.slow
def test_a_scan_takes_the_plugin_to_a_worker_and_knows_what_it_computes(run, tmp_path, capsys):
    assert run("scan a.toml --out here") == run("scan a.toml --out there --workers 1") == 0
    here, there = (xr.load_dataset(f"{folder}/scan.nc") for folder in ("here", "there"))
    np.testing.assert_allclose(there["deviance"], here["deviance"], rtol=1e-9)
    assert here["bump.lg_peak"].attrs == {"units": "dex(V)", "symbol": r"\lg R_0"}
    plugin = tmp_path / "mine.py"
    plugin.write_text(plugin.read_text() + "# A remark changes nothing.\n")
    assert run("scan a.toml --out here") == 0
    plugin.write_text(plugin.read_text().replace("** 2) / 2)", "** 2) / 3)"))
    assert run("scan a.toml --out here") == 2
    assert "different analysis" in capsys.readouterr().err


def test_a_file_alone_runs_no_code(run, tmp_path, capsys):
    (tmp_path / "Bump.py").write_text("open('ran', 'w')")
    assert main(["spectrum", "a.toml"]) == 2
    assert "--plugin FILE.py" in capsys.readouterr().err
    assert not (tmp_path / "ran").exists()
    assert run("list") == 0
    assert "lg_peak, width" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("file", "right", "wrong", "message"),
    [
        (
            "a.toml",
            '"Bump"',
            '"Bumb"',
            'population "bump": model: there is no source model "Bumb". Did',
        ),
        (
            "a.toml",
            "lg_peak = 18.5",
            "lg_peek = 18.5",
            'lg_peek: no such key. Did you mean "lg_peak"',
        ),
        ("a.toml", "lg_peak = 18.5", "lg_peak = 18.5\nwidth = 0", "width: 0 will not do"),
        ("a.toml", "lg_peak = 18.5", "lg_peak = 3e18", "cut off below emissivity_above"),
        ("a.toml", "error = 0.2", "error = 0", 'term "mass": error is 0'),
        ("a.toml", "error = 0.2", "", 'term "mass": error: this is missing'),
        ("a.toml", '= "bump.lg_peak"\n', '= "bump.peak"\n', 'ties: no parameter "bump.peak"'),
        ("mine.py", "import jax\n", "import jux\n", "mine.py, line 3: ModuleNotFoundError"),
        ("mine.py", "class Bump(uj.Source):", "class Bump(uj.Source)", "line 10: SyntaxError"),
        (
            "mine.py",
            "self.width)",
            "self.widht)",
            "AttributeError: 'Bump' object has no attribute 'widht'",
        ),
        ("mine.py", "weighted / total", "weighted / totl", "NameError: name 'totl'"),
        ("mine.py", "def shape", "def shap", "Bump lacks the method shape"),
    ],
)
def test_a_mistake_gets_one_line(run, tmp_path, capsys, file, right, wrong, message):
    text = (tmp_path / file).read_text()
    assert right in text
    (tmp_path / file).write_text(text.replace(right, wrong, 1))
    assert run("fit a.toml") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
