"""The kinds of measurement that a fit takes."""

from collections.abc import Mapping, Sequence
from typing import Any

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.measurements import (
    custom,
    directions,
    fractions,
    gamma_rays,
    neutrinos,
    photons,
    spectrum,
    xmax,
)
from uhecr_jax.measurements.dataset import Common, Dataset

_LISTED: list[type[Dataset]] = [  # in the order of their terms
    spectrum.SpectrumData,
    xmax.XmaxData,
    fractions.FractionsData,
    directions.DirectionData,
    neutrinos.NeutrinoData,
    gamma_rays.GammaRayData,
    photons.PhotonData,
    custom.CustomData,
]
KINDS = {kind.key: kind for kind in _LISTED}


def datasets_of(given: Mapping[str, Any], common: Common) -> tuple[Dataset, ...]:
    """Return the measurements with their names, scales and shifts. No file is read yet."""
    if unknown := sorted(given.keys() - KINDS.keys()):
        raise InputError(f'no kind of measurement "{unknown[0]}". {suggest(unknown[0], KINDS)}')
    datasets: list[Dataset] = []
    for key, kind in KINDS.items():
        for entry in listed(given.get(key)):
            datasets.append(kind(entry, common, datasets))
    return tuple(datasets)


def listed(given: Any) -> Sequence[Any]:
    """Return none, one or several measurements as a list."""
    if given is None:
        return []
    return given if isinstance(given, list | tuple) else [given]
