"""The picture of a fit: E³ J by mass group over the data, its residuals, and the composition."""

from itertools import cycle
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from uhecr_jax.core.formatting import labels
from uhecr_jax.likelihood.curves import CurveMaker, Curves
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.measurements.systematics import HADRONIC_MIX
from uhecr_jax.measurements.xmax import XMAX_PARTS
from uhecr_jax.observables.hadronic import Pair
from uhecr_jax.parameters.names import Values
from uhecr_jax.plots.compared import (
    Compared,
    compare,
    draw_fractions,
    draw_tables,
    frame_residuals,
    point_style,
)
from uhecr_jax.plots.spectrum import draw_groups
from uhecr_jax.plots.style import (
    ENERGY_LABEL,
    MODEL_COLOUR,
    SHOWN_COLOURS,
    SHOWN_LABELS,
    draw_band,
    literal,
    unlisted,
)

HEIGHT, STRIP_HEIGHT, FRACTIONS_HEIGHT = 6.4, 1.6, 2.3  # inches
_DASHES = ("--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (9, 2)))
_TITLE_WIDTH = 135  # characters


def plot_fit(
    likelihood: Likelihood, values: Values, draws: Values | None = None, band: float = 0.68
) -> Figure:
    """Return the picture of the model over the data, which are drawn with their shifts.

    Args:
        likelihood: The model, the data and what is free.
        values: Parameters by name, such as a fit's. The others keep their start.
        draws: An array for each free parameter, such as `posterior.thinned(500)`.
        band: The central share of their curves that is shaded.
    """
    values = likelihood.plain(values)
    maker = CurveMaker(likelihood, for_draws=draws is not None)
    curves = jax.device_get(maker(values))
    measured, deviance = compare(likelihood, values)
    with_panels: dict[str, list[Compared]] = {"spectrum": [], "xmax": [], "fractions": []}
    further: dict[str, np.ndarray] = {}
    for compared in measured:
        if compared.dataset.key in with_panels:
            with_panels[compared.dataset.key].append(compared)
            continue
        for part, pulls in compared.pulls.items():
            label = compared.dataset.given.get("label") or compared.dataset.name or part
            further[part if label in further else label] = pulls
    spectra, xmax, fractions = with_panels.values()

    title = _title(maker, measured, deviance, None if draws is None else band)
    further_strip = STRIP_HEIGHT * bool(further)
    strip = further_strip + FRACTIONS_HEIGHT * len(fractions)
    height = HEIGHT + strip + 0.2 * title.count("\n")
    figure = Figure(figsize=(11, height))
    figure.suptitle(title, fontsize="medium", y=1 - 0.12 / height)
    bottom, top = (np.array([0.08, 0.92]) * HEIGHT + strip) / height
    frame: dict[str, Any] = {"bottom": bottom, "top": top, "hspace": 0.04}
    left = frame | {"left": 0.07, "right": 0.54, "height_ratios": (4, 1)}
    flux, residuals = figure.subplots(2, sharex=True, gridspec_kw=left)
    ratios = (2, 2, 1) if xmax else (1, 1)
    right = frame | {"left": 0.62, "right": 0.96, "height_ratios": ratios}
    composition = figure.subplots(len(ratios), sharex=True, gridspec_kw=right)

    peak = draw_groups(flux, maker.lg_energy, curves.groups).max()
    _draw_populations(flux, maker, values)
    for index, spectrum in enumerate(spectra):
        peak = max(peak, _draw_spectrum(flux, residuals, spectrum, index))
    _frame_flux(flux, maker.lg_energy, peak)
    frame_residuals(residuals)
    residuals.set_xlabel(ENERGY_LABEL)
    if further:
        axes = figure.add_axes((0.07, 0.4 / height, 0.89, (further_strip - 0.55) / height))
        _draw_further_terms(axes, {name: pulls.ravel() for name, pulls in further.items()})
    for index, table in enumerate(fractions):
        top = strip - FRACTIONS_HEIGHT * index
        ends = (top - FRACTIONS_HEIGHT + 0.55) / height, (top - 0.3) / height
        _draw_row_of_fractions(figure, ends, table, is_named=len(fractions) > 1)
    keys = xmax[0].term.moments if xmax else XMAX_PARTS
    moments = {key: getattr(curves, key) for key in keys}
    draw_tables(composition, maker.lg_energy, moments, maker.hadronic_at(values), xmax)
    if draws is not None:
        many = jax.device_get(jax.lax.map(maker, draws, batch_size=25))
        _draw_bands(flux, dict(zip(keys, composition, strict=False)), maker.lg_energy, many, band)
    return figure


def _title(maker: CurveMaker, measured: list[Compared], deviance: float, band: float | None) -> str:
    """Return what was assumed, in as many lines as it needs."""
    likelihood = maker.rows.likelihood
    pieces = [f"Deviance {deviance:.1f}, {likelihood.data.hadronic_model}"]
    if fractions := [
        compared.label for compared in measured if compared.dataset.key == "fractions"
    ]:
        # They come with a hadronic model of their own.
        pieces[0] += f" for Xmax; fractions: {', '.join(fractions)}"
    shifts = measured[0].shifts
    if isinstance(likelihood.data.hadronic_model, Pair):
        pieces.append(f"; share of the second model: {shifts.get(HADRONIC_MIX.name, 0.0):.2f}")
    moved = {
        s.name: s.role for s in likelihood.shifts if s.role != HADRONIC_MIX and shifts.get(s.name)
    }
    named = labels({name: role.declared.notation for name, role in moved.items()})
    in_sigmas = [f"{named[name].text(literal)} = {shifts[name]:+.2f} σ" for name in moved]
    pieces += [
        (", " if place else "; data shifted by ") + text for place, text in enumerate(in_sigmas)
    ]
    if maker.seen_by:
        pieces.append(f"; curves: on the sky of {literal(maker.seen_by)}")
    if band is not None:
        pieces.append(f"; bands: central {band:.0%} of the posterior")
    lines = [pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1] + piece) > _TITLE_WIDTH:
            lines[-1:] = lines[-1] + piece[0], piece[2:]
        else:
            lines[-1] += piece
    return "\n".join(lines)


def _draw_populations(flux: Axes, maker: CurveMaker, values: Values) -> None:
    sources = maker.rows.likelihood.model.populations
    if len(sources) < 2:
        return
    curves = maker.by_population(values) * 1000**maker.lg_energy
    for source, curve, dashes in zip(sources, curves, cycle(_DASHES)):
        style: dict[str, Any] = {"color": MODEL_COLOUR, "linewidth": 1.3, "linestyle": dashes}
        flux.plot(maker.lg_energy, curve, label=literal(source.name), **style)


def _frame_flux(flux: Axes, lg_energy: np.ndarray, peak: float) -> None:
    """Leave room above the peak for each row of the legend."""
    _, names = flux.get_legend_handles_labels()
    longest = max(map(len, names))
    columns = 4 if longest <= 14 else 3 if longest <= 22 else 2
    room = max(5.0, 1.5 * 1.45 ** -(-len(names) // columns))
    flux.set(yscale="log", ylim=(peak / 300, peak * room), xlim=lg_energy[[0, -1]] + [0, 0.05])
    flux.yaxis.set_minor_formatter(NullFormatter())
    flux.legend(
        ncols=columns, frameon=False, loc="upper center", fontsize="small", columnspacing=1.2
    )


def _draw_row_of_fractions(
    figure: Figure, ends: tuple[float, float], compared: Compared, is_named: bool
) -> None:
    count = len(compared.dataset.table.groups)
    row = {"bottom": ends[0], "top": ends[1], "left": 0.07, "wspace": 0.05}
    row["right"] = 0.54 if count == 1 else 0.96
    panels = figure.subplots(1, count, sharey=True, squeeze=False, gridspec_kw=row)[0]
    draw_fractions(panels, compared)
    if is_named:
        panels[0].set_title(f"{compared.label}, {panels[0].get_title()}", fontsize="small", pad=3)


def _draw_further_terms(axes: Axes, pulls: dict[str, np.ndarray]) -> None:
    """Draw the points of the further terms in their order, one term beside the other."""
    for place, (name, points) in enumerate(pulls.items()):
        spread = place + (np.arange(len(points)) + 1) / (len(points) + 1)
        axes.plot(spread, points, "ok", markersize=4, label=unlisted(literal(name)))
        axes.axvline(place, color="0.6", linewidth=0.8)
    texts = [f"{literal(name)}: deviance {(points**2).sum():.1f}" for name, points in pulls.items()]
    axes.set_xticks(np.arange(len(pulls)) + 0.5, texts)
    axes.set_xlim(0, len(pulls))
    axes.tick_params("x", length=0)
    frame_residuals(axes)


def _draw_spectrum(flux: Axes, residuals: Axes, compared: Compared, index: int) -> float:
    """Draw a measured spectrum with its energies scaled, and return its highest E³ J."""
    spectrum, label, style = compared.dataset.table, compared.label, point_style(index)
    measured = (spectrum.lg_e_low + spectrum.lg_e_high) / 2
    lg_energy, limit = measured + np.log10(compared.factor(measured)), spectrum.upper_limit
    weight = 1000**lg_energy / compared.term.scale.slope(compared.shifts, measured)
    errors = (weight * np.array([spectrum.flux_err_low, spectrum.flux_err_high]))[:, ~limit]
    flux.errorbar(lg_energy[~limit], (weight * spectrum.flux)[~limit], errors, label=label, **style)
    if limit.any():
        tops = (weight * spectrum.flux_err_high)[limit]
        arrows: dict[str, Any] = {"fmt": "_k", "uplims": True, "linewidth": 1}
        flux.errorbar(
            lg_energy[limit], tops, 0.3 * tops, label=unlisted(f"{label}, upper limits"), **arrows
        )
    (pulls,) = compared.pulls.values()
    residuals.errorbar(lg_energy, pulls, label=unlisted(label), **style)
    return float((weight * spectrum.flux).max())


def _draw_bands(
    flux: Axes, moments: dict[str, Axes], lg_energy: np.ndarray, many: Curves, band: float
) -> None:
    weighted = many.groups * 1000**lg_energy
    shaded = [(flux, weighted.sum(axis=1), MODEL_COLOUR, "all particles")]
    groups = zip(weighted.swapaxes(0, 1), SHOWN_COLOURS, SHOWN_LABELS, strict=False)
    shaded += [(flux, *group) for group in groups]
    shaded += [(axes, getattr(many, key), MODEL_COLOUR, "model") for key, axes in moments.items()]
    for axes, curves, colour, name in shaded:
        draw_band(axes, lg_energy, curves, band, colour, name)
