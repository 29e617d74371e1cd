"""Results read back, compared, and turned into tables, curves and references."""

import json
import re
import shutil
from itertools import combinations

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.figure import Figure
from matplotlib.text import Text
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli.main import main
from uhecr_jax.core.formatting import escaped, labels
from uhecr_jax.data import observatory
from uhecr_jax.data.releases import BY_KEY
from uhecr_jax.measurements import directions
from uhecr_jax.observables.hadronic import HADRONIC_MODELS
from uhecr_jax.observables.secondaries import UNIVERSAL_CITATION
from uhecr_jax.physics import electromagnetic, horizon, pair_production, photopion
from uhecr_jax.physics.galactic_field import FIELD_MODELS, TURBULENCE_CITATION
from uhecr_jax.physics.networks.published import NETWORKS
from uhecr_jax.physics.photon_fields import EBL_MODELS, RADIO_MODELS
from uhecr_jax.plots.style import literal
from uhecr_jax.results import provenance
from uhecr_jax.sources import environment
from uhecr_jax.sources.evolution import EVOLUTIONS

STORED = ROOT / "tests/released/0.1.0"


def run(*arguments):
    return main([str(each) for each in arguments])


@pytest.fixture(scope="module")
def fitted(auger_analysis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    (folder / "fit.toml").write_text(
        auger_analysis.with_values({"fit.sensitivities": {}}).to_toml()
    )
    assert (
        run("fit", folder / "fit.toml", "--out", folder, "--format", "pdf", "--format", "svg") == 0
    )
    return folder


def edited(source, folder, change):
    shutil.copytree(source, folder)
    record = json.loads((folder / "result.json").read_text())
    change(record)
    (folder / "result.json").write_text(json.dumps(record))
    return folder


@pytest.mark.parametrize("kind", ["fit", "sample", "scan"])
def test_a_released_result_is_read_whole(kind):
    result = uj.load_result(STORED / kind)
    assert result.kind == kind
    assert result.record == json.loads((STORED / kind / "result.json").read_text())
    assert result.analysis.tables() == result.record["analysis"]
    assert 57 < result.deviance < 200
    assert 1e44 < result.best["nuclei.emissivity"] < 1e45
    assert r"$\lg(R\,/\,\mathrm{V})$ & $18." in result.to_latex()
    assert "@article{Gilmore2012" in result.to_bibtex()
    assert len(repr(result)) < 1500
    if kind == "sample":
        assert np.median(result.draws["nuclei.gamma"]) == result.values["nuclei.gamma"]
        assert result.log_evidence is None
    else:
        with pytest.raises(uj.InputError, match="Only `sample` writes"):
            result.loo()
    if kind == "scan":
        assert result.scan["deviance"].min() == result.deviance


def test_a_scan_from_python_needs_no_result_file(tmp_path):
    shutil.copy(STORED / "scan/scan.nc", tmp_path)
    assert uj.load_result(tmp_path).values == uj.load_result(STORED / "scan").values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "holds no result"),
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format_version": 1}', "damaged"),
        ('{"format_version": 2, "version": "9"}', "later release"),
    ],
)
def test_what_is_no_result_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "result.json").write_text(text)
    with pytest.raises(uj.InputError, match=message):
        uj.load_result(tmp_path)


def test_a_picture_comes_in_each_format_with_its_curves(fitted, auger_analysis):
    assert (fitted / "fit.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in (fitted / "fit.svg").read_text()
    assert not (fitted / "fit.png").exists()
    table, spectrum = Table.read(fitted / "fit-curves.ecsv"), uj.load_spectrum("auger-2020")
    assert table.meta["panels"][0]["y"].startswith("E³ J")
    top = table[table["panel"] == 0]
    data, own = top[top["curve"] == "auger-2020"][0], spectrum.above(18.7)
    assert data["x"] == pytest.approx(18.75)
    expected = 1000**18.75 * (own.flux[0] + np.array([0, own.flux_err_high[0]]))
    np.testing.assert_allclose([data["y"], data["y_high"]], expected, rtol=1e-9)
    groups = [
        top[top["curve"] == name]["y"] for name in set(top["curve"]) if name.startswith("A =")
    ]
    np.testing.assert_allclose(sum(groups), top[top["curve"] == "all particles"]["y"], rtol=1e-9)


def test_the_table_quotes_the_fit(fitted):
    table = (fitted / "parameters.tex").read_text()
    assert r"$\gamma$ & $1.34 \pm 0.15$" in table
    assert re.search(r"f_\\mathrm\{H\}\$ & \$0\.0+\^\{\+0\.\d+\}\$", table)
    assert re.search(r"\[\$10\^\{44\}\$ erg / \(Mpc\$\^\{3\}\$ yr\)\] & \$4\.\d+ \\pm", table)


def test_no_two_labels_of_a_fit_touch(auger, auger_fit):
    figure = uj.plot_fit(auger, auger_fit.best.values)
    figure.draw_without_rendering()
    for axes in figure.axes[2:4]:
        boxes = [each.get_window_extent() for each in axes.texts]
        assert len(boxes) == 5
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_runs_of_two_releases_are_compared(fitted, tmp_path, capsys):
    table = tmp_path / "table.tex"
    assert run("compare", fitted, STORED / "fit", STORED / "scan", "--latex", table) == 0
    assert re.search(r"fit +57\.97", capsys.readouterr().out)
    assert r"deviance & $58.0$ & $" in table.read_text()
    assert run("compare", fitted, fitted, "--latex", table) == 2


def test_evidences_are_given_against_the_best_and_a_poor_run_is_named(tmp_path, capsys):
    runs = [
        edited(
            STORED / "sample",
            tmp_path / name,
            lambda r, z=z: r.update(log_evidence=z, log_evidence_error=0.03),
        )
        for name, z in (("a", -52.0), ("b", -50.5))
    ]
    assert run("compare", *runs) == 1
    printed = capsys.readouterr()
    assert "-1.500 ± 0.042" in printed.out
    assert "the chains disagree" in printed.err


def test_runs_on_other_data_are_refused(fitted, auger_analysis, tmp_path, capsys):
    changes = {
        "data.lg_energy_min": 18.8,
        "data.xmax": "auger-2019",
        "data.hadronic_model": "qgsjetii-04",
    }
    digests = [auger_analysis.with_values({k: v}).data.digest for k, v in changes.items()]
    assert [each == auger_analysis.data.digest for each in digests] == [False, False, True]
    for name, source, change in (
        ("new", fitted, lambda r: r.update(data_digest=digests[0])),
        ("range", STORED / "fit", lambda r: r["analysis"]["data"].update(lg_energy_min=18.8)),
        ("file", STORED / "fit", lambda r: r["analysis"]["data"]["xmax"].update(file="auger-2019")),
    ):
        assert run("compare", fitted, edited(source, tmp_path / name, change)) == 2
        assert "not on the same data" in capsys.readouterr().err


def test_all_that_the_package_cites_has_an_entry():
    cited = [*provenance.ALWAYS, *NETWORKS.values(), environment.CITATION]
    cited += [electromagnetic.CITATION, electromagnetic.SYNCHROTRON_CITATION]
    cited += [UNIVERSAL_CITATION, directions.CITATION, observatory.EXPOSURE_CITATION]
    cited += [each.CITATION for each in (horizon, pair_production, photopion)]
    cited += [*FIELD_MODELS.values(), TURBULENCE_CITATION]
    tables = (*BY_KEY.values(), HADRONIC_MODELS, EBL_MODELS, EVOLUTIONS, RADIO_MODELS)
    cited += [each.citation for table in tables for each in table.values()]
    keys = re.findall(r"^@\w+\{(.*),", provenance.bibtex(cited), re.MULTILINE)
    assert not [key for key in keys if key.startswith("note-")]
    assert len(set(keys)) == len(keys) == 1 + len(provenance._references())


@pytest.mark.parametrize(
    ("model", "xmax", "expected"),
    [
        ("epos-lhc", "auger-2017", {"Auger2013", "Ahn2013"}),
        ("epos-lhc", "auger-2014", {"DeDomenico2013", "astrotools"}),
        ("epos-lhc-2013", "auger-2014", {"DeDomenico2013"}),
        ("sibyll-2.3", "auger-2017", {"Auger2013", "Heinze2019"}),
        ("sibyll-2.3d", "auger-2017", {"DeDomenico2013", "astrotools"}),
    ],
)
def test_cite_leads_to_the_coefficients_in_use(
    auger_analysis, tmp_path, capsys, model, xmax, expected
):
    own = auger_analysis.with_values({"data.hadronic_model": model, "data.xmax": xmax})
    (tmp_path / "a.toml").write_text(own.to_toml())
    assert run("cite", tmp_path / "a.toml") == 0
    keys = set(re.findall(r"^@\w+\{(.*),", capsys.readouterr().out, re.MULTILINE))
    assert keys & {"Auger2013", "Ahn2013", "DeDomenico2013", "astrotools", "Heinze2019"} == expected


def test_a_users_names_stay_text():
    name, gamma = r"$\input{x}_%&", {"symbol": r"\gamma"}
    found = labels({f"{name}.gamma": gamma, "b.gamma": gamma, "b.odd": {"symbol": r"\input{x}"}})
    assert [each.text(escaped) for each in found.values()] == [
        r"$\gamma$ (\$\textbackslash{}input\{x\}\_\%\&)", r"$\gamma$ (b)", "b.odd",
    ]  # fmt: skip
    figure = Figure()
    figure.add_artist(Text(text=found[f"{name}.gamma"].text(literal)))
    figure.draw_without_rendering()
    entry = provenance.bibtex([r"Mine} \input{x"])
    assert entry.count("{") == entry.count("}")
    assert r"\input" not in entry


def test_objects_print_as_short_tables(auger, auger_fit):
    for each in (auger.model, auger, auger_fit):
        assert re.search(r"\n  nuclei\.gamma +-?\d", repr(each))
        assert len(repr(each)) < 1500
    assert "Other minima: 73.4" in repr(auger_fit)
