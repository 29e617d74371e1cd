"""Every example in the README and the manual runs."""

import ast
import re

import jax
import numpy as np
import pytest
from examples import BLOCK, run_page, shell_commands
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli.arguments import parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def label(page):
    return page.name


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=label)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = run_page(page, ROOT / "fits")
    if page.name == "tools.md":  # whose NumPyro model must start at the best fit
        start = names["kernel"].init(names["jax"].random.key(0), 0)
        sites = names["kernel"].postprocess_fn((), {})(start.z) | {"nuclei.gamma": start.z["gamma"]}
        values = {name: sites[name] for name in names["likelihood"].free.names}
        lowest = float(names["likelihood"].deviance(names["best"]))
        assert names["likelihood"].deviance(values) == pytest.approx(lowest, abs=0.01)
    if page.name == "jax.md":
        check_recipes(**names)


def check_recipes(likelihood, result, deviances, draws, prior, slopes, trained, **_):
    """Hold the examples of docs/jax.md to what the page says of them."""
    assert abs(deviances[-1] - result.best.deviance) < 0.5
    assert abs(np.median(deviances[-1000:]) - result.best.deviance) < 0.01

    for name, exact in uj.sample(likelihood, result, draws=300).draws.items():
        if name in draws:  # 0.1 beyond the page's figures, for the scatter of so short a chain
            assert abs(np.mean(draws[name]) - exact.mean()) < 0.6 * exact.std(), name
            assert 0.25 < np.std(draws[name]) / exact.std() < 1.0, name
    assert np.mean(draws["nuclei.gamma"]) == pytest.approx(1.4, abs=0.05)

    # Each mock scatters by its errors round the prediction for its own draw of the prior.
    truths = {name: prior[name] for name in likelihood.free.names}
    expected = jax.jit(jax.vmap(likelihood.predictions))(truths)
    pulls = (np.array(prior["xmax_mean"]) - expected["xmax_mean"]) / likelihood.data.xmax.mean_err
    assert np.std(np.array(pulls)) == pytest.approx(1, abs=3 / np.sqrt(2 * pulls.size))

    assert np.all(slopes["nn.net"].layers[0].weight != 0)
    assert trained.converged
    assert len(trained.best.quadratic.vector) == 122
    assert len(repr(trained).splitlines()) < 20


@pytest.mark.parametrize("page", list(filter(shell_commands, PAGES)), ids=label)
def test_the_slow_commands_have_real_options_and_files_and_folders_of_their_own(page):
    owners = {}
    for words in shell_commands(page):
        args = parser().parse_args(words)
        assert all((ROOT / word).is_file() for word in words if word.startswith("fits/")), words
        if hasattr(args, "out"):
            job = args.command, getattr(args, "file", None), getattr(args, "spectrum", None)
            assert owners.setdefault(args.out, job) == job, words


def test_the_readme_is_short_and_its_links_and_the_changelogs_lead_to_files():
    assert len(PAGES[0].read_text().splitlines()) < 130
    for page in (PAGES[0], ROOT / "CHANGELOG.md"):
        linked = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
        assert linked
        assert [path for path in linked if not (ROOT / path).is_file()] == []


def test_the_version_is_the_same_everywhere():
    assert f"\n## {uj.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
    assert f"\nversion: {uj.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_gallery_has_every_analysis():
    shown = [words[1] for words in shell_commands(ROOT / "docs" / "gallery.md")]
    assert sorted(shown) == sorted(f"fits/{path.name}" for path in ROOT.glob("fits/*.toml"))


def test_each_message_under_troubleshooting_is_one_that_the_code_gives():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "uhecr_jax").rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = "\n".join(node.value for node in nodes if isinstance(node.value, str))
    page = (ROOT / "docs" / "troubleshooting.md").read_text()
    quoted = re.findall(r"^\| `([^`]+)` \|", page, re.MULTILINE)
    assert len(quoted) > 20
    assert [message for message in quoted if message not in texts] == []
