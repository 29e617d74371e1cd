"""The published photodisintegration models."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from uhecr_jax.physics.networks import crpropa
from uhecr_jax.physics.networks.cross_sections import Channel, CrossSections
from uhecr_jax.physics.networks.isotopes import Isotopes
from uhecr_jax.physics.nuclei import IRON
from uhecr_jax.physics.tabulated import read_bundled
from uhecr_jax.storage.downloads import data_directory, fetch

_PSB = "Puget, Stecker and Bredekamp, ApJ 205 (1976) 638; Stecker and Salamon, ApJ 512 (1999) 521"
NETWORKS = {
    "psb-one-nucleon": _PSB,
    "psb": _PSB,
    "talys": "Alves Batista et al., JCAP 10 (2015) 063 (fits to TALYS); " + _PSB,
    "crpropa": crpropa.CITATION,
}

RESONANCE_END, PION_THRESHOLD = 30.0, 150.0  # MeV
_Curve = tuple[np.ndarray, np.ndarray]


def _resonance(threshold: float, height: float, peak: float, width: float) -> _Curve:
    energy = np.linspace(threshold, RESONANCE_END, 400)
    return energy, height * np.exp(-((energy - peak) ** 2) / width)


def _plateau(height: float) -> _Curve:
    return np.array([RESONANCE_END, PION_THRESHOLD]), np.full(2, height)


def _summed(curves: Sequence[_Curve], weights: Sequence[float]) -> _Curve:
    """Return a weighted sum, with a node on either side of each jump."""
    jumps = np.concatenate([energy[[0, -1]] for energy, _ in curves])
    nodes = np.setdiff1d(np.concatenate([energy for energy, _ in curves]), jumps)
    energy = np.union1d(nodes, np.outer(jumps, [1 - 1e-9, 1 + 1e-9]))
    return energy, np.dot(weights, [np.interp(energy, *curve, 0.0, 0.0) for curve in curves])


def _psb_curves(row: Any) -> list[_Curve]:
    """Return σ for one, two and many nucleons (Stecker and Salamon, Eqs. 1 to 4)."""
    sum_rule = 60.0 * row["charge"] * (row["mass"] - row["charge"]) / row["mass"]  # mb MeV
    curves = []
    for channel in (1, 2):
        threshold, peak, width = (
            row[f"{name}_{channel}"] for name in ("threshold", "peak", "width")
        )
        # Their Eq. 3 is misprinted: each Gaussian is normalised over its own range.
        low, high = (math.erf(2**0.5 * (e - peak) / width) for e in (threshold, RESONANCE_END))
        area = width * math.sqrt(math.pi / 8) * (high - low)
        height = row[f"strength_{channel}"] * sum_rule / area
        curves.append(_resonance(threshold, height, peak, width**2 / 2))
    return [*curves, _plateau(row["strength_3"] * sum_rule / (PION_THRESHOLD - RESONANCE_END))]


def _psb_channels() -> Iterable[Channel]:
    for row in read_bundled("psb"):
        mass = int(row["mass"])
        for curve, branching in zip(_psb_curves(row), ([1], [0, 1], row["branching"]), strict=True):
            nucleons: dict[int, float] = defaultdict(float)
            for count in np.flatnonzero(branching).tolist():
                # A remnant of mass 5 to 8 is ⁴He and nucleons; only ⁹Be falls into two ⁴He.
                is_unbound = mass > 9 and 5 <= mass - (count + 1) <= 8
                nucleons[mass - 4 if is_unbound else count + 1] += float(branching[count])
            yield Channel(mass, *curve, dict(nucleons))


def _psb_as_one_channel(weights: Sequence[float], mass_max: int) -> Iterable[Channel]:
    for row in read_bundled("psb"):
        if row["mass"] <= mass_max:
            yield Channel(int(row["mass"]), *_summed(_psb_curves(row), weights), nucleons=1)


def _talys_channels() -> Iterable[Channel]:
    for row in read_bundled("talys"):
        for emitted, nucleons, alphas in (("nucleon", 1, 0), ("alpha", 0, 1)):
            shape = (row[f"{emitted}_{name}"] for name in ("threshold", "height", "peak", "width"))
            curve = _summed([_resonance(*shape), _plateau(row[f"{emitted}_plateau"])], (1, 1))
            yield Channel(int(row["mass"]), *curve, nucleons, alphas)
    yield from _psb_as_one_channel((1.0, 2.0, 1.2), mass_max=4)


def published_network(name: str) -> CrossSections | Isotopes:
    """Return one of the `NETWORKS`. CRPropa's tables are downloaded the first time."""
    if name == "crpropa":
        fetch(*crpropa.DOWNLOADS)
        return crpropa.read_network(crpropa.Tables.at(data_directory() / name, crpropa.FILES))
    channels = {  # each is read only when it is iterated
        "psb-one-nucleon": _psb_as_one_channel((1.0, 1.0, 1.0), mass_max=IRON.mass),
        "psb": _psb_channels(),
        "talys": _talys_channels(),
    }
    return CrossSections(tuple(channels[name]), f'the cross-sections "{name}"')
