"""What to cite for an analysis, and the checksums of the files that it reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from uhecr_jax import __version__
from uhecr_jax.config.analysis import Analysis
from uhecr_jax.observables import cascade
from uhecr_jax.physics import _electromagnetic, _heavy, decays, horizon, pair_production, photopion
from uhecr_jax.physics._heavy import PUBLISHED, HeavyTables
from uhecr_jax.physics._radio import RADIO_MODELS
from uhecr_jax.physics.cross_section_models import NETWORKS
from uhecr_jax.physics.crpropa import Tables
from uhecr_jax.physics.photon_fields import EBL_MODELS
from uhecr_jax.sources import environment
from uhecr_jax.sources._discrete import Listed
from uhecr_jax.sources.evolution import EVOLUTIONS
from uhecr_jax.support.errors import InputError, warn
from uhecr_jax.support.files import checksum
from uhecr_jax.transport._horizons import horizons
from uhecr_jax.transport.propagation import Propagation

ALWAYS = (
    f"uhecr-jax {__version__}",
    "Aloisio, Berezinsky and Grigorieva, Astropart. Phys. 41 (2013) 73, arXiv:0802.4452",
)


def citations(analysis: Analysis, with_data: bool) -> list[str]:
    """Return what to cite: the package, the method, the models and, if used, the data."""
    propagation = analysis.settings.propagation
    evolutions = [str(source.evolution) for source in analysis.settings.population]
    *sources, physics = analysis._parts.values()
    is_extended = physics._extends_network(max(n.mass for s in sources for n in s.nuclei))
    found = [
        *ALWAYS,
        NETWORKS.get(propagation.cross_sections),
        Path(propagation.cross_sections).is_dir() and decays.CITATION,
        propagation.ebl in EBL_MODELS and EBL_MODELS[propagation.ebl].citation,
        *(EBL_MODELS[f.file].citation for f in propagation.fields or () if f.file in EBL_MODELS),
        horizons(sources, physics) and horizon.CITATION,
        any(source.environment for source in sources) and environment._CITATION,
        is_extended and propagation.heavy_cross_sections in (None, PUBLISHED) and _heavy.CITATION,
        propagation.pair_production and pair_production.CITATION,
        propagation.photopion != "none" and photopion.CITATION,
        *(own.catalogue.citation for own in sources if isinstance(own.placement, Listed)),
        *(EVOLUTIONS[name].citation for name in evolutions if name in EVOLUTIONS),
    ]
    found += [getattr(kind, "citation", None) for kind in analysis.users_classes(with_data)]
    if with_data:
        found += [text for dataset in analysis.data.datasets for text in dataset.citations()]
        if any(dataset.photon_bands() for dataset in analysis.data.datasets):
            found += _of_cascade(physics)
    return list(dict.fromkeys(text for text in found if isinstance(text, str) and text))


def _of_cascade(propagation: Propagation) -> list[str]:
    if propagation.cascade == "universal":
        return [cascade.CITATION]
    radio = RADIO_MODELS.get(propagation.radio_background)
    synchrotron = [_electromagnetic.SYNCHROTRON_CITATION] if propagation.magnetic_field else []
    return [_electromagnetic.CITATION, *([radio.citation] if radio else []), *synchrotron]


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
            found[entry.file + f" ({measurement.data_key})" * is_shared] = measurement.checksum
    return found


def _physics_files(analysis: Analysis) -> list[Path]:
    settings = analysis.settings
    ebl = settings.propagation.ebl
    named: list[Any] = [settings.propagation.cross_sections, getattr(ebl, "file", ebl)]
    named += [
        source.evolution for source in settings.population if isinstance(source.evolution, str)
    ]
    named += [own.environment.file or "" for own in settings.population if own.environment]
    catalogues = (getattr(own, "catalogue", None) for own in settings.population)
    named += [getattr(catalogue, "file", catalogue) or "" for catalogue in catalogues]
    named += [field.file or "" for field in settings.propagation.fields or ()]
    named.append(settings.propagation.heavy_cross_sections or "")
    return [path for path in map(Path, named) if path.is_absolute()]


def _checksum(path: Path) -> str:
    if not path.is_dir():
        return checksum(path)
    return (HeavyTables if (path / _heavy.TOTALS).exists() else Tables).at(path).checksum


def _require_unchanged(analysis: Analysis, recorded: Mapping[str, str]) -> None:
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
