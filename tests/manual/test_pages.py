"""Every example in the README and the manual runs."""

import re
import shlex
import shutil
import tomllib

import pytest
from support import ROOT

import uhecr_jax as uj
from uhecr_jax.cli.main import main, parser
from uhecr_jax.config.settings import validate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def shell_commands(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    lines = re.findall(r"^uhecr-jax (.*)", "".join(blocks), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "fits", "fits")
    standard, namespace = tomllib.loads((ROOT / "fits/auger.toml").read_text()), {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "console":
            for line in re.findall(r"^\$ uhecr-jax (.*)", text, re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line
        elif text.startswith("# analysis.toml"):
            (tmp_path / "analysis.toml").write_text(text)
            assert uj.Analysis.load("analysis.toml").model(lazy=True).populations
        else:
            fragment = tomllib.loads(text)
            for name in re.findall(r'"([^"]+\.(?:txt|csv|dat|ecsv|tsv))"', text):
                (tmp_path / name).touch()  # only the keys are checked
            assert validate(standard | fragment, tmp_path).population


@pytest.mark.parametrize("page", list(filter(shell_commands, PAGES)), ids=lambda page: page.name)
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
