"""The checksums of the files that an analysis reads, by which a later change is noticed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from uhecr_jax.config.analysis import Analysis
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.physics.networks import crpropa, heavy
from uhecr_jax.storage.files import checksum


def checksums(analysis: Analysis, with_data: bool) -> dict[str, str]:
    """Return the SHA-256 of the user's physics tables and plugins, and of any data used."""
    settings = analysis.settings
    found = {str(path): _checksum(path) for path in _physics_files(analysis)}
    found |= analysis.plugins.checksums
    if with_data and settings.data is not None:
        pairs = zip(settings.data.files, analysis.data.measurements, strict=True)
        named = [entry.file for entry in settings.data.files]
        for entry, measurement in pairs:  # one name may stand for releases of two kinds
            is_shared = named.count(entry.file) > 1 and not Path(entry.file).is_absolute()
            key = f"{entry.file} ({measurement.data_key})" if is_shared else entry.file
            found[key] = measurement.checksum
    return found


def _physics_files(analysis: Analysis) -> list[Path]:
    settings = analysis.settings
    ebl = settings.propagation.ebl
    named: list[Any] = [settings.propagation.cross_sections, getattr(ebl, "file", ebl)]
    named += [
        source.evolution for source in settings.population if isinstance(source.evolution, str)
    ]
    named += [source.environment.file or "" for source in settings.population if source.environment]
    catalogues = (getattr(source, "catalogue", None) for source in settings.population)
    named += [getattr(catalogue, "file", catalogue) or "" for catalogue in catalogues]
    named += [field.file or "" for field in settings.propagation.fields or ()]
    named.append(settings.propagation.heavy_cross_sections or "")
    return [path for path in map(Path, named) if path.is_absolute()]


def _checksum(path: Path) -> str:
    if not path.is_dir():
        return checksum(path)
    return (heavy if (path / heavy.TOTALS).exists() else crpropa).tables_in(path).checksum


def require_unchanged(analysis: Analysis, recorded: Mapping[str, str]) -> None:
    """Refuse a user's table that has changed since a run, and warn of a plugin that has."""
    entries = analysis.settings.data.files if analysis.settings.data else []
    for path in (*_physics_files(analysis), *(Path(entry.file) for entry in entries)):
        if path.is_absolute() and recorded.get(str(path)) not in (None, _checksum(path)):
            raise InputError(
                f"{path} has changed since {analysis.path.parent} was written: its checksum "
                "differs. Put the old file back, or run the analysis again."
            )
    for name, now in analysis.plugins.checksums.items():
        if recorded.get(name) not in (None, now):
            warn(f"{name} has changed since {analysis.path.parent} was written. So may its model.")
