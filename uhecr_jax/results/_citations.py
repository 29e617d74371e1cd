"""What to cite for an analysis."""

from pathlib import Path

from uhecr_jax import __version__
from uhecr_jax.config.analysis import Analysis
from uhecr_jax.observables import cascade
from uhecr_jax.physics import _electromagnetic, _heavy, decays, horizon, pair_production, photopion
from uhecr_jax.physics._heavy import PUBLISHED
from uhecr_jax.physics._radio import RADIO_MODELS
from uhecr_jax.physics.cross_section_models import NETWORKS
from uhecr_jax.physics.photon_fields import EBL_MODELS
from uhecr_jax.sources import environment
from uhecr_jax.sources._discrete import Listed
from uhecr_jax.sources.evolution import EVOLUTIONS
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
