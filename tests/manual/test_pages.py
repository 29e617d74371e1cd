"""Every example in the README and the manual runs, and so does each of a released manual."""

import re

import pytest
from examples import BLOCK, run_page, shell_commands
from support import ROOT

from uhecr_jax.cli.main import parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = sorted(ROOT.glob("tests/released/*/examples/*.txt"))


def label(page):
    return f"{page.parents[1].name}-{page.stem}" if page in RELEASED else page.name


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES + RELEASED if BLOCK.search(p.read_text())], ids=label
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = run_page(page, (page.parent if page in RELEASED else ROOT) / "fits")
    if page.name == "inference.md":  # whose NumPyro model must start at the best fit
        start = names["kernel"].init(names["jax"].random.key(0), 0)
        sites = names["kernel"].postprocess_fn((), {})(start.z) | {"nuclei.gamma": start.z["gamma"]}
        values = {name: sites[name] for name in names["likelihood"].free.names}
        lowest = names["posterior"].fit.best.deviance
        assert names["likelihood"].deviance(values) == pytest.approx(lowest, abs=0.01)


@pytest.mark.parametrize("page", list(filter(shell_commands, PAGES + RELEASED)), ids=label)
def test_the_slow_commands_have_real_options_and_files_and_folders_of_their_own(page):
    owners = {}
    for words in shell_commands(page):
        args = parser(words).parse_args(words)
        assert all((ROOT / word).is_file() for word in words if word.startswith("fits/")), words
        if hasattr(args, "out"):
            job = args.command, getattr(args, "file", None), getattr(args, "spectrum", None)
            assert owners.setdefault(args.out, job) == job, words


def test_the_readme_links_every_page():
    linked = set(re.findall(r"\(docs/(\w+\.md)\)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[1:]} - {"api.md"}
