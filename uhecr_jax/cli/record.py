"""What every output records of how it was made."""

import json
import math
from importlib.metadata import version
from pathlib import Path
from typing import Any

from uhecr_jax import __version__
from uhecr_jax.config.analysis import Analysis
from uhecr_jax.results.checksums import checksums
from uhecr_jax.results.citations import ALWAYS, citations
from uhecr_jax.results.result import FORMAT_VERSION
from uhecr_jax.storage.files import write_text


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


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a result atomically."""
    write_text(path, json.dumps(plain(content), indent=2) + "\n")
