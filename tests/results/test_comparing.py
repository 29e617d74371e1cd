"""Runs are compared only if they measured the same, and are read back only with their files."""

import json
import shutil

import pytest
from own_code import Events
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.likelihood.digests import digests, extra_digests
from uhecr_jax.results.provenance import checksums
from uhecr_jax.results.result import require_same_data

STORED = ROOT / "tests/released/0.2.0"
TERM = {"name": "events", "model": "Events", "lg_energy": 20.0, "observed": 3, "exposure": 1e4}


def result_of(analysis, folder, release="now"):
    record = {"analysis": analysis.tables(), "checksums": checksums(analysis, True)}
    found = digests(analysis.data)
    return uj.Result(
        folder, record | ({"data_digest": found["tables_digest"]} if release == "0.2" else found)
    )


@pytest.fixture(scope="module")
def with_term():
    analysis = uj.Analysis.load(ROOT / "tests/reference/auger.toml", [Events])
    return lambda **changes: analysis.with_values({"data.terms": [TERM | changes]})


@pytest.mark.parametrize("releases", [("now", "now"), ("0.2", "now"), ("0.2", "0.2")], ids=str)
@pytest.mark.parametrize("change", [{"lg_energy": 19.9}, {"exposure": 2e4}], ids=str)
def test_own_terms_that_differ_are_not_compared(with_term, tmp_path, releases, change):
    first = result_of(with_term(), tmp_path, releases[0])
    require_same_data(first, result_of(with_term(), tmp_path, releases[1]))
    with pytest.raises(uj.InputError, match=r"differ in terms of \[data\]"):
        require_same_data(first, result_of(with_term(**change), tmp_path, releases[1]))


@pytest.mark.parametrize("kind", ["fit", "sample", "scan"])
def test_a_run_of_release_0_2_is_on_the_data_of_the_same_run_today(kind, tmp_path):
    stored = uj.load_result(STORED / kind)
    renamed = {"data.spectrum": [{"file": "auger-2020", "name": "sd", "label": "SD"}]}
    require_same_data(stored, result_of(stored.analysis.with_values(renamed), tmp_path))


def test_extras_that_differ_are_not_compared(small, tmp_path):
    data = uj.Data("auger-2020")

    def scanned(centre, model=small):
        extra = {} if centre is None else {"pull": lambda v: (v["a.gamma"] - centre) ** 2}
        likelihood = uj.Likelihood(model, data, method="solver", extra=extra)
        return uj.Result(tmp_path, {"extra": extra_digests(likelihood)} | digests(data))

    require_same_data(scanned(2.0), scanned(2.0, small.with_values({"a.emissivity": 3e44})))
    for other in (2.1, None):
        with pytest.raises(uj.InputError, match=r"extra or a subclass adds .*\(pull\)"):
            require_same_data(scanned(2.0), scanned(other))


def test_a_file_that_has_changed_is_not_read_as_the_runs(auger_analysis, tmp_path):
    path, spectrum = tmp_path / "own.ecsv", uj.load_spectrum("auger-2020")
    uj.write(spectrum, path)
    record = result_of(auger_analysis.with_values({"data.spectrum": str(path)}), tmp_path).record
    assert uj.Result(tmp_path, record).analysis.data.digest == record["data_digest"]
    uj.write(spectrum.scaled(2.0), path)
    with pytest.raises(uj.InputError, match=r"own\.ecsv has changed since"):
        _ = uj.Result(tmp_path, record).analysis


def test_the_doubts_of_a_profile_are_among_the_problems(tmp_path):
    folder = shutil.copytree(STORED / "fit", tmp_path / "fit")
    record = json.loads((folder / "result.json").read_text())
    record["profile"] = {"a": {"problem": None}, "b": {"problem": "it found a lower minimum."}}
    (folder / "result.json").write_text(json.dumps(record))
    assert uj.load_result(folder).problems == ["profile of b: it found a lower minimum."]
