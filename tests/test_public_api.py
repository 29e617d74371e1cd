"""The exports: each loads, and its examples run."""

import doctest
import re
from collections import Counter

import pytest
from support import ROOT

import uhecr_jax as uj


def test_no_two_classes_share_a_name():
    sources = (ROOT / "uhecr_jax").rglob("*.py")
    texts = (path.read_text(encoding="utf-8") for path in sources)
    counts = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.M))
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.slow
def test_the_examples_of_the_exports_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name in uj.__all__:
        runner.run(parser.get_doctest(getattr(uj, name).__doc__, {}, name, None, 0))
    assert runner.failures == 0
    assert runner.tries > 40
