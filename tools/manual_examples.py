"""The analysis files that the manual shows, so that its pictures are drawn from those files."""

import re
import tempfile
from pathlib import Path

import uhecr_jax as uj

DOCS = Path(__file__).resolve().parent.parent / "docs"


def analysis_on(page: str, name: str) -> uj.Analysis:
    (text,) = re.findall(rf"# {name}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_text(text, "utf-8")
        return uj.Analysis.load(Path(folder, name))
