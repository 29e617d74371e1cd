"""What MkDocs adds to the pages: formulas as MathML, the API, the notebooks and the changelog.

The formulas are typeset here and not by a script in the browser, so the manual reads offline.
"""

import html
import json
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
EXPORT = re.compile(r"^from \.([\w.]+) import (\w+) as", re.MULTILINE)
HEADINGS = {  # by the folder that an export comes from
    "Sources": ["sources"],
    "Models and propagation": ["model", "physics", "solver", "secondaries", "response"],
    "What arrives": ["observables", "sky"],
    "Data": ["data"],
    "Likelihoods and parameters": ["likelihood", "measurements", "parameters"],
    "Fits, posteriors and scans": ["fitting", "sampling", "scanning"],
    "Analyses and results": ["config", "results"],
    "Pictures": ["plots"],
    "Declarations and errors": ["core", "storage"],
    "The paper's methods": ["paper"],
}


def api_as_markdown() -> str:
    """The exports are lazy, so mkdocstrings finds none by itself. Each is named at its home."""
    by_heading: dict[str, list[str]] = {heading: [] for heading in HEADINGS}
    stub = (ROOT / "uhecr_jax" / "__init__.pyi").read_text(encoding="utf-8")
    for module, name in sorted(EXPORT.findall(stub), key=lambda export: export[1]):
        (heading,) = (key for key, folders in HEADINGS.items() if module.split(".")[0] in folders)
        by_heading[heading].append(f"::: uhecr_jax.{module}.{name}")
    return "\n\n".join(
        line for heading, entries in by_heading.items() for line in (f"## {heading}", *entries)
    )


def notebook_as_markdown(path: Path) -> str:
    blocks = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        blocks.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                picture = "".join(data["image/png"]).replace("\n", "")
                blocks.append(f"![The picture of this cell](data:image/png;base64,{picture})")
            elif text := "".join(output.get("text") or data.get("text/plain", ())):
                blocks.append(f"```text\n{text.rstrip()}\n```")
    return "\n\n".join(blocks).replace("](../docs/", "](../")


def on_files(files, config):
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "changelog.md", content=changes))
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        page = notebook_as_markdown(path)
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=page))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub("<!-- the exports -->", lambda _: api_as_markdown(), markdown)
    # Links are written to work in the repository. Point them at the pages made above.
    markdown = re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb\)", r"](\1.md)", markdown)
    return markdown.replace("](../CHANGELOG.md)", "](changelog.md)")


def on_page_content(content, **_):
    def typeset(formula: re.Match) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]).strip(), display=display)

    return FORMULA.sub(typeset, content)
