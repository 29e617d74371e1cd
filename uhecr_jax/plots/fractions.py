"""Measured mass fractions, or fluxes of mass groups, with the model's."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uhecr_jax.data.exposure import bin_width
from uhecr_jax.data.measurements import MassFractions
from uhecr_jax.likelihood.fractions import point_names, points_of
from uhecr_jax.plots.style import COLOUR_OF, E3J_LABEL, ENERGY_LABEL


def draw_fractions(
    panels: Sequence[Axes],
    data: MassFractions,
    energy_scale: float | np.ndarray,
    predicted: Mapping[str, np.ndarray],
    deviances: Mapping[str, np.ndarray],
    slope: np.ndarray | None = None,
) -> None:
    """Draw each group in its panel: the points, and the model in their bins.

    `slope` is d(true energy) / d(measured energy), which a tilt sets apart from `energy_scale`.
    """
    lg_energy = (data.lg_e_low + data.lg_e_high) / 2 if data.flux is not None else data.lg_e
    lg_energy = lg_energy + np.log10(energy_scale)
    weight = width = np.ones_like(lg_energy)
    if data.flux is not None:
        weight = 1000**lg_energy / (energy_scale if slope is None else slope)
        width = bin_width(data.lg_e_low, data.lg_e_high)
    columns = (weight * points.T for points in points_of(data))
    for axes, group, key, values, low, high in zip(
        panels, data.groups, point_names(data), *columns, strict=True
    ):
        model = weight * predicted[key] / width
        axes.plot(lg_energy, model, color=COLOUR_OF[group], linewidth=2, label="model")
        axes.errorbar(
            lg_energy, values, (low, high), fmt="ok", markersize=3, linewidth=1, label="data"
        )
        axes.set_title(f"{group}: deviance {deviances[key].sum():.1f}", fontsize="small", pad=3)
        axes.set_xlabel(ENERGY_LABEL)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))
        axes.margins(x=0.1)  # which keeps the labels of neighbouring panels apart
    is_flux = data.flux is not None
    panels[0].set_ylabel(E3J_LABEL.replace("  ", "\n") if is_flux else "mass fraction")
    panels[0].set(ylim=(0, None) if is_flux else (-0.05, 1.05))
