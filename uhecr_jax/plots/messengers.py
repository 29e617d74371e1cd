"""E²Φ of gamma rays, neutrinos and cosmic rays on one axis, with the data and the limits."""

from itertools import cycle
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from uhecr_jax.data.messengers import CM2_S, EVENTS_AT_LIMIT, NeutrinoDetector
from uhecr_jax.likelihood.curves import MessengerCurves, Messengers
from uhecr_jax.likelihood.data import Data
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.observables.secondaries import UNIVERSAL_END, cascade_flux
from uhecr_jax.parameters.names import Values
from uhecr_jax.physics.constants import LN10
from uhecr_jax.plots.style import ENERGY_LABEL, MODEL_COLOUR, draw_band, literal

GAMMA_EDGES = np.linspace(7.5, np.log10(UNIVERSAL_END), 40)
COLOURS = "#009E73", "#0072B2", MODEL_COLOUR
LABELS = {
    "cascade": "cascade, in the universal approximation",
    "photons": "photons",
    "neutrinos": "neutrinos, all flavours",
    "cosmic_rays": "cosmic rays",
}
SHOWN = (1e-12, 3e-5)  # GeV / (cm² s sr)


def plot_messengers(
    likelihood: Likelihood, values: Values, draws: Values | None = None, band: float = 0.68
) -> Figure:
    """Return the picture of all messengers, as far as the model's grid covers their parents.

    Args:
        likelihood: The model and the data. The spectra are drawn at their own energy scales.
        values: Named parameters, such as a fit's.
        draws: An array for each free parameter, such as `posterior.thinned(500)`.
        band: The central share of their curves that is shaded.
    """
    maker = MessengerCurves(likelihood)
    curves = jax.device_get(maker(likelihood.plain(values)))
    many = None if draws is None else jax.device_get(jax.lax.map(maker, draws, batch_size=25))
    edges = maker.neutrino_edges, maker.cosmic_ray_edges, maker.photon_edges
    return draw_messengers(curves, edges, likelihood.data, many, band)


def draw_messengers(
    curves: Messengers,
    lg_edges: tuple[ArrayLike, ...],
    data: Data | None,
    many: Messengers | None = None,
    band: float = 0.68,
) -> Figure:
    """Return the picture of curves in the bins of the neutrinos, cosmic rays and any photons."""
    figure = Figure(figsize=(9, 5.8), layout="constrained")
    axes = figure.subplots()
    neutrino_edges, cosmic_ray_edges, photon_edges = map(np.asarray, lg_edges)
    edges_of = {"photons": photon_edges} if curves.photons is not None else {"cascade": GAMMA_EDGES}
    edges_of |= {"neutrinos": neutrino_edges, "cosmic_rays": cosmic_ray_edges}
    least = SHOWN[0]
    for colour, (name, edges) in zip(COLOURS, edges_of.items(), strict=True):
        lg_energy, curve = (edges[1:] + edges[:-1]) / 2, getattr(curves, name)
        weight = _e_squared(lg_energy) * (cascade_flux(1.0, edges) if name == "cascade" else 1.0)
        if curve is not None and np.isfinite(curve).all():
            axes.plot(lg_energy, weight * curve, color=colour, lw=2, label=LABELS[name])
        if many is not None:
            draws = weight * np.reshape(getattr(many, name), (len(many.cascade), -1))
            draw_band(axes, lg_energy, draws, band, colour, LABELS[name])
        # The peaks of the neutrinos and of the photons above 10^17 eV stay in sight.
        if name in ("photons", "neutrinos") and curve is not None:
            weighted = (_e_squared(edges[1:]) * curve)[(edges[1:] > 17) | (name == "neutrinos")]
            least = min(least, weighted.max() / 10) if weighted.any() else least
    if data is not None:
        _draw_data(axes, data)
    axes.set(yscale="log", ylim=(max(least, 1e-16), SHOWN[1]), xlim=(7.5, 21), xlabel=ENERGY_LABEL)
    axes.set_ylabel("E² Φ  [GeV / (cm² s sr)]")
    title = None if many is None else f"bands: central {band:.0%} of the posterior"
    _legend_that_fits(figure, title)
    return figure


def _legend_that_fits(figure: Figure, title: str | None) -> None:
    """Put the legend above, in as many columns as the picture's width holds."""
    for columns in (3, 2, 1):
        legend = figure.legend(
            loc="outside upper center", ncols=columns, frameon=False, fontsize="small",
            title=title, title_fontsize="small",
        )  # fmt: skip
        if columns == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            return
        legend.remove()


def _e_squared(lg_energy: np.ndarray) -> np.ndarray:
    """Return the factor from 1 / (eV km² sr yr) to GeV / (cm² s sr)."""
    return 100**lg_energy * 1e-9 * CM2_S


def _draw_data(axes: Axes, data: Data) -> None:
    style: dict[str, Any] = {"color": "black", "markersize": 3, "linewidth": 0.8}
    for dataset, marker in zip(data.of_kind("gamma_rays"), cycle("sD")):
        gamma, label = dataset.table, f"{literal(dataset.label)}, a bound"
        weight = 1e-9 / (10**-gamma.lg_e_low - 10**-gamma.lg_e_high)
        middles, points = (gamma.lg_e_low + gamma.lg_e_high) / 2, weight * gamma.intensity
        errors = [0 * points, weight * gamma.intensity_err]
        axes.errorbar(middles, points, errors, fmt=marker, label=label, **style)
    for dataset, line in zip(data.of_kind("neutrinos"), cycle(("--", ":", "-."))):
        lg_energy, level = _sensitivity(dataset.table)
        label = f"{literal(dataset.label)}: {EVENTS_AT_LIMIT} events a decade"
        axes.plot(lg_energy, level, line, color="0.25", linewidth=1.2, label=label)
    for dataset, face in zip(data.of_kind("photons"), cycle((COLOURS[0], "white", "0.6"))):
        # For a spectrum E^-2, the photons above E are E²Φ / E.
        low, high = dataset.table.lg_e_low, dataset.table.lg_e_high
        inside = np.where(high > low, 1 - 10 ** (low - high), 1.0)
        level = _e_squared(low) / 10**low * dataset.table.limit / inside
        label = f"{literal(dataset.label)}: photon limits for E⁻²"
        axes.plot(low, level, "v", color=face, markeredgecolor="black", label=label)
    for dataset, marker in zip(data.of_kind("spectrum"), cycle("o^v")):
        table = dataset.table.where(~dataset.table.upper_limit)
        middles = (table.lg_e_low + table.lg_e_high) / 2
        flux, *errors = _e_squared(middles) * [table.flux, table.flux_err_low, table.flux_err_high]
        axes.errorbar(middles, flux, errors, fmt=marker, label=literal(dataset.label), **style)


def _sensitivity(detector: NeutrinoDetector) -> tuple[np.ndarray, np.ndarray]:
    """Return every detector's 90% sensitivity in one convention: all flavours, in decades."""
    lg_energy = np.linspace(detector.lg_e_low[0] + 1e-6, detector.lg_e_high[-1] - 1e-6, 300)
    exposure = detector.exposure_at(lg_energy)
    flux = EVENTS_AT_LIMIT / (LN10 * 10**lg_energy * np.where(exposure > 0, exposure, np.nan))
    return lg_energy, _e_squared(lg_energy) * flux
