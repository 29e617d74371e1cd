"""A command's folder: its pictures, its tables, its result, and their provenance."""

import argparse
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import uhecr_jax as uj
from uhecr_jax import __version__
from uhecr_jax.cli import console
from uhecr_jax.config.analysis import Analysis
from uhecr_jax.likelihood.digests import digests
from uhecr_jax.results.provenance import ALWAYS, checksums, citations
from uhecr_jax.results.result import FORMAT_VERSION
from uhecr_jax.storage.files import write_ecsv, write_text
from uhecr_jax.storage.folders import replacing

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


@dataclass
class Output:
    """Where the files go, the `record` of how they were made, and the names `written` so far."""

    path: Path
    record: dict[str, Any]
    formats: Sequence[str] = ("png",)
    written: list[str] = field(default_factory=list)

    @classmethod
    @contextmanager
    def replacing(cls, args: argparse.Namespace, record: dict[str, Any]) -> Iterator[Self]:
        """Yield an output whose files all take the place of the earlier result, or none does."""
        given = vars(args)
        output = cls(args.out, record, [*dict.fromkeys(given.get("format") or ["png"])])
        inputs = [*record.get("checksums", ()), *filter(None, [given.get("file")])]
        with replacing(args.out, args.command, args.overwrite, inputs) as output.path:
            yield output
        output.path = args.out

    def picture(self, name: str, figure: "Figure") -> None:
        """Write a picture in each format, and its curves."""
        from uhecr_jax.plots.style import save

        for ending in self.formats:
            save(figure, self._noted(f"{name}.{ending}"), self.record)
        self.table(f"{name}-curves.ecsv", uj.curves(figure))

    def table(self, name: str, table: "Table") -> None:
        """Write an ECSV table."""
        table.meta.update(self.record)
        write_ecsv(self._noted(name), table)

    def json(self, name: str, content: dict[str, Any]) -> None:
        """Write a JSON file."""
        write_text(self._noted(name), json.dumps(plain(content | self.record), indent=2) + "\n")

    def result(self, report: dict[str, Any], analysis: Analysis) -> None:
        """Write result.json, and from it the LaTeX table and the references."""
        declared = analysis.declarations()
        notation = {n: declared[n].notation for n in report["parameters"] if n in declared}
        self.json("result.json", report | {"notation": notation} | digests(analysis.data))
        result = uj.load_result(self.path)
        write_text(self._noted("parameters.tex"), result.to_latex())
        write_text(self._noted("cite.bib"), result.to_bibtex())

    def announce(self, *others: str) -> None:
        """Say what was written."""
        console.say(f"Wrote {', '.join([*others, *self.written])} in {self.path}")

    def _noted(self, name: str) -> Path:
        self.written.append(name)
        return self.path / name


def provenance(
    analysis: Analysis | None = None, seed: int | None = None, with_data: bool = True
) -> dict[str, Any]:
    """Return the versions, the resolved analysis, the checksums, the seed and what to cite."""
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "jax_version": version("jax"),
        "seed": seed,
    }
    if analysis is None:
        return record | {"cite": list(ALWAYS)}
    return record | {
        "analysis": analysis.tables(),
        "checksums": checksums(analysis, with_data),
        "cite": citations(analysis, with_data),
    }


def plain(value: Any) -> Any:
    """Return nested values as JSON can hold them: arrays as lists, None if not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
