"""Each measurement beside the model: residuals, moments between pure elements, and fractions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uhecr_jax.data.measurements import bin_width
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.measurements.fractions import points_of
from uhecr_jax.measurements.xmax import LN_A_PARTS, Shown
from uhecr_jax.observables.hadronic import HadronicModel
from uhecr_jax.parameters.names import Values
from uhecr_jax.physics.nuclei import BY_MASS, ELEMENTS, IRON
from uhecr_jax.plots.style import (
    COLOUR_OF,
    E3J_LABEL,
    ENERGY_LABEL,
    MODEL_COLOUR,
    SHOWN_COLOURS,
    literal,
    unlisted,
)

MARKERS = "os^vDP*Xh"
XMAX_LABELS = "⟨Xmax⟩  [g/cm²]", "σ(Xmax)  [g/cm²]"
LN_A_LABELS = "⟨ln A⟩", "variance of ln A"
LINE_HEIGHT = 0.07  # of a panel
_RESIDUALS = {"mean": "black", "width": "#CC79A7"}


class Compared(NamedTuple):
    """A measurement, the `shifts` in use, and its points by the names of its parts."""

    dataset: Any
    term: Any
    shifts: dict[str, float]
    predicted: dict[str, np.ndarray]
    pulls: dict[str, np.ndarray]  # signed roots of the deviances

    @property
    def label(self) -> str:
        """What the legend calls it."""
        return literal(self.dataset.label)

    @property
    def lg_energy(self) -> np.ndarray:
        """The true lg E of the showers in each bin of a composition."""
        return self.dataset.table.lg_e + np.log10(self.factor(self.dataset.table.lg_e))

    @property
    def shown(self) -> Shown:
        """The moments of a table of Xmax or ln A, moved by their shifts."""
        return self.term.shown(self.dataset.table, self.shifts, self.predicted)

    def factor(self, lg_energy: np.ndarray) -> np.ndarray:
        """Return true over measured energy."""
        return self.term.scale.factor(self.shifts, lg_energy) * np.ones_like(lg_energy)


@jax.jit
def evaluate(likelihood: Likelihood, values: Values) -> Any:
    """Return the predictions, the deviance of each point, and the whole deviance."""
    predicted = likelihood.predictions(values)
    return predicted, likelihood.pointwise(predicted), likelihood.deviance(values)


def compare(likelihood: Likelihood, values: Values) -> tuple[list[Compared], float]:
    """Return every measurement, and the whole deviance."""
    predicted, deviances, deviance = jax.device_get(evaluate(likelihood, values))
    in_use = likelihood.shifts_at(values)
    shifts, found = {name: float(value) for name, value in in_use.items()}, []
    for dataset, term in zip(likelihood.data.datasets, likelihood.terms, strict=True):
        expected = {part: predicted[part] for part in term.observed}
        pulls = {
            part: np.sign(np.asarray(observed) - expected[part])
            * np.sqrt(deviances[part].clip(min=0))
            for part, observed in term.observed.items()
            if not term.is_unbinned
        }
        found.append(Compared(dataset, term, shifts, expected, pulls))
    return found, float(deviance)


def point_style(index: int) -> dict[str, Any]:
    """Return how the points of the first, second, ... table of a kind are drawn."""
    return {
        "fmt": MARKERS[index % len(MARKERS)],
        "color": "black",
        "markerfacecolor": "white" if index else "black",
        "markersize": 4,
        "linewidth": 1,
    }


def frame_residuals(axes: Axes) -> None:
    """Centre a panel of residuals on zero, and shade ±1 σ."""
    reach = max(3.0, *np.abs(axes.get_ylim()))
    axes.axhspan(-1, 1, color="0.9", zorder=0)
    axes.axhline(0, color=MODEL_COLOUR, linewidth=1, zorder=1)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, symmetric=True, prune="both"))
    axes.set(ylabel="residual  [σ]", ylim=(-reach, reach))


def draw_tables(
    panels: Sequence[Axes],
    lg_energy: np.ndarray,
    moments: Mapping[str, np.ndarray],
    hadronic: HadronicModel,
    measured: Sequence[Compared],
) -> None:
    """Draw the tables that have these moments, and in a third panel the residuals of all."""
    drawn = [compared if compared.term.moments == tuple(moments) else None for compared in measured]
    _draw_moments(panels, lg_energy, moments, hadronic, drawn)
    for index, compared in enumerate(measured):
        _draw_residuals(panels[2], compared, index, is_drawn=drawn[index] is not None)
    if measured:
        frame_residuals(panels[2])
        low, high = panels[2].get_ylim()
        panels[2].set_ylim(low, high + 0.3 * (high - low))  # for the legend
        panels[2].legend(
            frameon=False, loc="upper left", ncols=4, fontsize="x-small", borderpad=0,
            handletextpad=0, columnspacing=1,
        )  # fmt: skip


def _draw_residuals(axes: Axes, compared: Compared, index: int, is_drawn: bool) -> None:
    moments, shown = compared.term.moments, compared.shown
    pulls = {
        part: compared.pulls[part]
        for part in map(compared.dataset.part, moments)
        if part in compared.pulls
    }
    found = [
        (compared.lg_energy[compared.term.bins_of(part)], pull) for part, pull in pulls.items()
    ]
    if not pulls:  # histograms, of whose moments these are the residuals
        columns = zip(shown.values, shown.folded or (), shown.errors, strict=True)
        found = [
            (compared.lg_energy, (values - model) / np.where(errors > 0, errors, np.nan))
            for values, model, errors in columns
        ]
    for (lg_energy, residuals), (moment, colour) in zip(found, _RESIDUALS.items(), strict=False):
        name = moment.replace("width", "variance") if moments == LN_A_PARTS else moment
        label = f"{compared.label}, {name}"
        style = point_style(index)
        style.update(color=colour, markerfacecolor="white" if index else colour)
        in_legend = name if not index else unlisted(label) if is_drawn else label
        axes.errorbar(lg_energy, residuals, label=in_legend, **style)


def _draw_moments(
    panels: Sequence[Axes],
    lg_energy: np.ndarray,
    moments: Mapping[str, np.ndarray],
    hadronic: HadronicModel,
    tables: Sequence[Compared | None],
) -> None:
    last = max((compared.lg_energy[-1] + 0.4 for compared in tables if compared), default=np.inf)
    is_shown, is_ln_a = lg_energy <= last, tuple(moments) == LN_A_PARTS
    shown, labels = lg_energy[is_shown], LN_A_LABELS if is_ln_a else XMAX_LABELS
    for panel, curve, label in zip(panels, moments.values(), labels, strict=False):
        panel.plot(shown, curve[is_shown], color=MODEL_COLOUR, linewidth=2, label="model")
        panel.set_ylabel(label)
    panels[-1].set(xlabel=ENERGY_LABEL, xlim=shown[[0, -1]])
    elements = dict(ELEMENTS)
    if hadronic.heaviest > IRON.mass:
        elements[BY_MASS[hadronic.heaviest].name.partition("-")[0]] = hadronic.heaviest
    ln_a, colours = np.log([*elements.values()]), dict(zip(elements, SHOWN_COLOURS, strict=False))
    if is_ln_a:
        pure = [np.outer(ln_a, np.ones_like(shown))]
    else:
        powers = hadronic.functions(ln_a).T[..., None]
        pure = jax.device_get(jax.jit(jax.vmap(hadronic.moments, (None, 0)))(shown, powers))
    for panel, lines in zip(panels, pure, strict=False):
        for name, line in zip(elements, lines, strict=True):
            panel.plot(shown, line, "--", color=colours[name], linewidth=1, label=unlisted(name))
    for index, compared in enumerate(tables):
        if compared:
            _draw_points(panels, compared, index)
    low, high = panels[0].get_ylim()
    entries = len(panels[0].get_legend_handles_labels()[1])
    room = 0.2 * is_ln_a + 0.1 * max(entries, 1.5)  # for the legend
    panels[0].set_ylim(low, high + room * (high - low))
    panels[0].legend(frameon=False, loc="upper left", fontsize="small")
    for panel, lines in zip(panels, pure, strict=False):
        _name_elements(panel, lines[:, -1], colours)


def _name_elements(panel: Axes, ends: np.ndarray, colours: Mapping[str, str]) -> None:
    """Write each element beside the end of its line, moved up as far as is needed to stay apart."""
    low, high = panel.get_ylim()
    height = -np.inf
    for end, name in sorted(zip((ends - low) / (high - low), colours, strict=True)):
        height = max(end, height + LINE_HEIGHT)
        style: dict[str, Any] = {"color": colours[name], "va": "center", "fontsize": "small"}
        panel.text(1.01, height, name, transform=panel.transAxes, **style)


def _draw_points(panels: Sequence[Axes], compared: Compared, index: int) -> None:
    label, lg_energy, shown = compared.label, compared.lg_energy, compared.shown
    for panel, values in zip(panels, shown.folded or (), strict=False):
        through = "model, through the detector" + f" of {label}" * bool(index)
        panel.plot(lg_energy, values, "s", color=MODEL_COLOUR, fillstyle="none", label=through)
    for panel, values, errors in zip(panels, shown.values, shown.errors, strict=False):
        if values is not None:
            style = point_style(index)
            panel.errorbar(lg_energy, values, errors, label=label + shown.remark, **style)


def draw_fractions(panels: Sequence[Axes], compared: Compared) -> None:
    """Draw each group in its panel: the points, and the model in their bins."""
    table = compared.dataset.table
    centres, is_flux = (table.lg_e_low + table.lg_e_high) / 2, table.flux is not None
    lg_energy = (centres if is_flux else table.lg_e) + np.log10(compared.factor(centres))
    weight = width = np.ones_like(lg_energy)
    if is_flux:
        weight = 1000**lg_energy / compared.term.scale.slope(compared.shifts, centres)
        width = bin_width(table.lg_e_low, table.lg_e_high)
    columns = (weight * points.T for points in points_of(table))
    for axes, group, (part, _), values, low, high in zip(
        panels, table.groups, compared.term.groups, *columns, strict=True
    ):
        model = weight * compared.predicted[part] / width
        axes.plot(lg_energy, model, color=COLOUR_OF[group], linewidth=2, label="model")
        axes.errorbar(
            lg_energy, values, (low, high), fmt="ok", markersize=3, linewidth=1, label="data"
        )
        deviance = (compared.pulls[part] ** 2).sum()
        axes.set_title(f"{group}: deviance {deviance:.1f}", fontsize="small", pad=3)
        axes.set_xlabel(ENERGY_LABEL)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))
        axes.margins(x=0.1)  # which keeps the labels of neighbouring panels apart
    panels[0].set_ylabel(E3J_LABEL.replace("  ", "\n") if is_flux else "mass fraction")
    panels[0].set(ylim=(0, None) if is_flux else (-0.05, 1.05))
