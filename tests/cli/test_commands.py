import json
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.image import imread
from support import REFERENCE, ROOT

import uhecr_jax as uj
from uhecr_jax.cli.arguments import COMMANDS
from uhecr_jax.cli.commands.fit import write_best
from uhecr_jax.cli.main import main
from uhecr_jax.core.formatting import with_error
from uhecr_jax.storage.files import atomic, checksum


def run(*arguments):
    return main([str(each) for each in arguments])


def test_help_answers_without_importing_jax():
    code = (
        "import contextlib, sys\n"
        "from uhecr_jax.cli.arguments import COMMANDS\n"
        "from uhecr_jax.cli.main import main\n"
        "for arguments in [[], *([name] for name in COMMANDS)]:\n"
        "    with contextlib.suppress(SystemExit): main([*arguments, '--help'])\n"
        "assert not {'jax', 'numpy', 'matplotlib', 'astropy'} & set(sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).count("usage:")
        == len(COMMANDS) + 1
    )


def test_a_fit_is_recorded_kept_and_runs_again_from_any_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("init") == 0
    assert run("init") == 2
    data = shutil.copy(
        ROOT / "uhecr_jax/data/tables/spectrum-auger-2020.ecsv", tmp_path / "[b]$x^$.ecsv"
    )
    text = (tmp_path / "analysis.toml").read_text().replace('"auger-2020"', f'"{data.name}"')
    (tmp_path / "analysis.toml").write_text(
        text.replace("[fit]", "[fit]\nsensitivities = { propagation.ebl_scale = 0.2 }")
    )
    assert run("fit", "analysis.toml", "--out", "first") == 0
    first = json.loads((tmp_path / "first/result.json").read_text())
    assert first["converged"] and first["deviance"] == first["minima"][0]["deviance"]
    listed = [name.rpartition(".")[2] for name in first["parameters"] if ".fractions." in name]
    assert listed == ["H", "He", "N", "Si", "Fe"]
    assert first["parameters"]["nuclei.fractions.H"]["at_bound"] == "lower"
    assert first["sensitivities"]["propagation.ebl_scale"]["moves"]["nuclei.emissivity"] > 0
    assert (first["format_version"], first["version"], first["seed"]) == (1, uj.__version__, 0)
    assert first["checksums"][str(data)] == checksum(data)
    assert first["analysis"]["propagation"]["ebl_scale"] == 1
    assert any("Gilmore" in each for each in first["cite"])
    assert imread(tmp_path / "first/fit.png").std() > 0

    capsys.readouterr()
    assert run("fit", "analysis.toml", "--out", "first") == 2
    assert "--overwrite" in capsys.readouterr().err

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert run("fit", shutil.copy(tmp_path / "first/best.toml", "."), "--out", "second") == 0
    second = json.loads((tmp_path / "elsewhere/second/result.json").read_text())
    assert second["deviance"] == pytest.approx(first["deviance"], rel=1e-6)


def test_a_fit_that_does_not_converge_fails(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(
        (REFERENCE / "auger.toml").read_text().replace("[fit]", "[fit]\nmax_steps = 1")
    )
    assert run("fit", tmp_path / "a.toml", "--out", tmp_path) == 1
    assert "did not converge" in capsys.readouterr().err
    assert json.loads((tmp_path / "result.json").read_text())["converged"] is False


def test_a_population_that_all_but_vanishes_is_written_as_zero(auger_analysis, tmp_path, capsys):
    write_best(auger_analysis, {"nuclei.emissivity": 3e12}, 58.0, tmp_path / "best.toml")
    assert uj.Analysis.load(tmp_path / "best.toml").settings.population[0].emissivity == 0
    assert not capsys.readouterr().err


def test_a_best_value_that_no_file_may_start_at_is_still_written(auger_analysis, tmp_path, capsys):
    write_best(auger_analysis, {"nuclei.gamma": 16.0}, 58.0, tmp_path / "best.toml")
    assert tomllib.loads((tmp_path / "best.toml").read_text())["population"][0]["gamma"] == 16
    assert "no valid start" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((1.3441, 0.1512), "1.34 ± 0.15"),
        ((4.701e44, 2.6e43), "(4.70 ± 0.26)e44"),
        ((0.0, 0.0123, "lower"), "0.000 +0.012 (at its bound)"),
        ((18.6, None), "18.6 (no error)"),
    ],
)
def test_a_value_is_quoted_to_two_digits_of_its_error(arguments, text):
    assert with_error(*arguments) == text


@pytest.mark.slow
def test_a_spectrum_has_a_column_for_each_mass_and_neutrinos_only_if_asked(tmp_path):
    case = REFERENCE / "crpropa_proton.toml"
    assert run("spectrum", case, "--out", tmp_path) == 0
    stems = {path.stem.removesuffix("-curves") for path in tmp_path.glob("[!.]*")}
    assert stems == {"spectrum", "isotopes", "composition", "origins"}
    table = Table.read(tmp_path / "spectrum.ecsv")
    assert table.colnames == ["lg_e_low", "lg_e_high", "flux", "flux_A1"]
    assert table["flux"].unit == "1 / (eV km2 sr yr)"
    assert table.meta["analysis"]["propagation"]["z_max"] == 1
    assert run("spectrum", case, "--out", tmp_path, "--neutrinos", "--overwrite") == 0
    np.testing.assert_array_equal(Table.read(tmp_path / "spectrum.ecsv")["flux"], table["flux"])
    neutrinos = Table.read(tmp_path / "neutrinos.ecsv")
    assert (neutrinos["flux"] > 0).all()
    np.testing.assert_allclose(
        neutrinos["flux"], neutrinos["flux_pions"] + neutrinos["flux_neutron_decay"], rtol=1e-12
    )


def test_list_names_the_data_and_the_models_with_citations(capsys):
    assert run("list") == 0
    shown = capsys.readouterr().out
    assert all(
        word in shown for word in ("auger-2020", "062005", "talys", "kneiske", "sibyll-2.3d")
    )


def test_a_missing_file_or_an_impossible_folder_gets_one_line(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert run("fit", tmp_path / "none.toml", "--out", tmp_path) == 2
    assert run("fit", REFERENCE / "auger.toml", "--out", tmp_path / "file" / "out") == 2
    missing, impossible = capsys.readouterr().err.splitlines()
    assert "no such analysis file" in missing and "not a folder" in impossible


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "result").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "result") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("path", sorted((ROOT / "fits").glob("*.toml")), ids=lambda path: path.name)
def test_every_bundled_analysis_survives_being_written_out(tmp_path, path):
    analysis = uj.Analysis.load(path)
    (tmp_path / "again.toml").write_text(analysis.to_toml())
    assert uj.Analysis.load(tmp_path / "again.toml").tables() == analysis.tables()
