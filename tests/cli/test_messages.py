"""What a command says when two of its features meet."""

import numpy as np
import pytest
import tomli_w
from astropy.table import Table
from numpy.testing import assert_allclose
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli.commands import scan
from uhecr_jax.cli.main import main
from uhecr_jax.data.messengers import NeutrinoDetector
from uhecr_jax.scanning.cluster import _interruption

DECADES = np.arange(17.0, 20.0)
DETECTOR = NeutrinoDetector(
    lg_e_low=DECADES[:-1], lg_e_high=DECADES[1:], exposure=np.ones(2), flavours="all", events=0
)


def test_a_lost_scheduler_is_not_called_a_file(monkeypatch, tmp_path, capsys):
    def lost(_):
        raise _interruption("the scheduler has gone")

    monkeypatch.setattr(scan, "run", lost)
    assert main(["scan", str(ROOT / "fits/auger.toml"), "--out", str(tmp_path)]) == 2
    assert capsys.readouterr().err.startswith("error: the scheduler has gone.")


def test_too_many_populations_are_counted(auger_analysis):
    (table,) = auger_analysis.tables()["population"]
    many = [table | {"name": f"p{number}"} for number in range(21)]
    with pytest.raises(uj.InputError, match=r"population: there are 21, and at most 20 are"):
        auger_analysis.with_values({"population": many})


def test_the_list_says_which_coefficients_need_permission(capsys):
    assert main(["list"]) == 0
    assert "only with its permission" in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_a_name_with_a_line_break_leaves_the_tables_readable(auger_analysis, tmp_path):
    tables = auger_analysis.tables()
    source = tables["population"][0] | {"name": "two\nlines", "fractions": {"H": 1.0}}
    resolution = {"cell_width": 0.2, "nodes": 2, "steps": 24}
    (tmp_path / "a.toml").write_text(
        tomli_w.dumps({"population": [source], "resolution": resolution})
    )
    assert main(["spectrum", str(tmp_path / "a.toml"), "--out", str(tmp_path)]) == 0
    origins = Table.read(tmp_path / "origins.ecsv")
    assert_allclose(origins[r"flux_population_two\nlines"], origins["flux"])
