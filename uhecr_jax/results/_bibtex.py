"""Citations as BibTeX: from references.bib where it has them, and otherwise as notes."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from uhecr_jax.support.latex import escaped

SOFTWARE = """@misc{{uhecr-jax-{0},
  author = {{{{The uhecr-jax developers}}}},
  title = {{{{uhecr-jax: differentiable propagation and fits of ultra-high-energy cosmic rays}}}},
  note = {{Version {0}}},
}}"""


@cache
def _references() -> dict[str, str]:
    """Return each entry, by the words of a citation that stand above it in the file."""
    text = Path(__file__).with_name("references.bib").read_text(encoding="utf-8")
    return dict(re.findall(r"^% (.+)\n(@.*\n(?:  .*\n)+\})", text, re.MULTILINE))


def entries(citations: Iterable[str]) -> str:
    """Return an entry for each work, once. A semicolon parts the works of one citation."""
    works = (work.strip() for citation in citations for work in citation.split(";"))
    return "\n\n".join(dict.fromkeys(map(_entry, filter(None, works)))) + "\n"


def _entry(work: str) -> str:
    if version := re.fullmatch(r"uhecr-jax ([\w.]+)", work):
        return SOFTWARE.format(version[1])
    for words, entry in _references().items():
        if re.search(re.escape(words) + r"(?!\d)", work):
            return entry
    key = hashlib.sha256(work.encode(errors="replace")).hexdigest()[:8]
    # BibTeX counts even an escaped brace.
    note = escaped(work).replace(r"\{", r"\textbraceleft{}").replace(r"\}", r"\textbraceright{}")
    return f"@misc{{note-{key},\n  key = {{{key}}},\n  note = {{{note}}},\n}}"
