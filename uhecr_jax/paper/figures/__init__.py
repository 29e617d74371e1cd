"""The paper's 18 figures."""

from collections.abc import Callable

from matplotlib.figure import Figure

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Spectrum
from uhecr_jax.data.releases import load_spectrum
from uhecr_jax.paper.claims import Study
from uhecr_jax.paper.figures import comparisons, limits, rates, spectra, trajectories

__all__ = ["FIGURES", "paper_figure"]

FIGURES = range(1, 19)


def paper_figure(number: int, study: Study, spectrum: Spectrum | None = None) -> Figure:
    """Return one of the paper's figures.

    Args:
        number: From 1 to 18.
        study: It keeps the calculations that figures share.
        spectrum: The data of Figure 18; by default Auger's of 2015.
    """
    if number not in FIGURES:
        raise InputError(f"the paper has Figures 1 to 18, and no Figure {number}.")
    drawings: dict[int, Callable[[Study], Figure]] = {
        1: rates.light_losses,
        2: rates.heavy_losses,
        3: trajectories.sketch,
        4: trajectories.deuterium,
        5: rates.stability,
        6: trajectories.explosion,
        7: limits.light_limits,
        8: limits.heavy_limits,
        9: trajectories.integration,
        10: spectra.secondaries,
        11: limits.proton_limits,
        12: spectra.light_protons,
        13: spectra.heavy_protons,
        14: spectra.primaries,
        15: spectra.coupled,
        16: rates.merging,
        17: comparisons.backgrounds,
    }
    if number in drawings:
        return drawings[number](study)
    return comparisons.measured(study, spectrum or load_spectrum("auger-2015"))
