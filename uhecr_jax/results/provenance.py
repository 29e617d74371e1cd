"""What an analysis rests on: the checksums of the files that it reads, and the works to cite."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from uhecr_jax import __version__
from uhecr_jax.config.analysis import Analysis
from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.core.formatting import escaped
from uhecr_jax.likelihood.data import secondaries
from uhecr_jax.model.injection import horizons
from uhecr_jax.observables.secondaries import UNIVERSAL_CITATION
from uhecr_jax.physics import decays, electromagnetic, horizon, pair_production, photopion
from uhecr_jax.physics.galactic_field import FIELD_MODELS, TURBULENCE_CITATION
from uhecr_jax.physics.networks import crpropa, heavy
from uhecr_jax.physics.networks.heavy import PUBLISHED
from uhecr_jax.physics.networks.published import NETWORKS
from uhecr_jax.physics.photon_fields import EBL_MODELS, RADIO_MODELS
from uhecr_jax.physics.propagation import Propagation, needs_heavy_chain
from uhecr_jax.sources import environment
from uhecr_jax.sources.evolution import EVOLUTIONS
from uhecr_jax.sources.placement import Listed
from uhecr_jax.storage.files import checksum

ALWAYS = (
    f"uhecr-jax {__version__}",
    "Aloisio, Berezinsky and Grigorieva, Astropart. Phys. 41 (2013) 73, arXiv:0802.4452",
)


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


def citations(analysis: Analysis, with_data: bool) -> list[str]:
    """Return what to cite: the package, the method, the models and, if used, the data."""
    propagation = analysis.settings.propagation
    evolutions = [str(source.evolution) for source in analysis.settings.population]
    *sources, physics = analysis.parts.values()
    is_extended = needs_heavy_chain(physics, max(n.mass for s in sources for n in s.nuclei))
    found = [
        *ALWAYS,
        NETWORKS.get(propagation.cross_sections),
        Path(propagation.cross_sections).is_dir() and decays.CITATION,
        propagation.ebl in EBL_MODELS and EBL_MODELS[propagation.ebl].citation,
        *(EBL_MODELS[f.file].citation for f in propagation.fields or () if f.file in EBL_MODELS),
        horizons(sources, physics) and horizon.CITATION,
        any(source.environment for source in sources) and environment.CITATION,
        is_extended and propagation.heavy_cross_sections in (None, PUBLISHED) and heavy.CITATION,
        propagation.pair_production and pair_production.CITATION,
        propagation.photopion != "none" and photopion.CITATION,
        *(source.catalogue.citation for source in sources if isinstance(source.placement, Listed)),
        *(EVOLUTIONS[name].citation for name in evolutions if name in EVOLUTIONS),
    ]
    if field := physics.galactic_field:
        found += [FIELD_MODELS.get(field.model), field.coherence_length and TURBULENCE_CITATION]
    found += [getattr(cls, "citation", None) for cls in analysis.users_classes(with_data)]
    if with_data:
        found += [text for dataset in analysis.data.datasets for text in dataset.citations()]
        if secondaries(analysis.data).bands:
            found += cascade_citations(physics)
    return list(dict.fromkeys(text for text in found if isinstance(text, str) and text))


def cascade_citations(propagation: Propagation) -> list[str]:
    """Return what to cite for the photons."""
    if propagation.cascade == "universal":
        return [UNIVERSAL_CITATION]
    radio = RADIO_MODELS.get(propagation.radio_background)
    synchrotron = [electromagnetic.SYNCHROTRON_CITATION] if propagation.magnetic_field else []
    return [electromagnetic.CITATION, *([radio.citation] if radio else []), *synchrotron]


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


def bibtex(citations: Iterable[str]) -> str:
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
