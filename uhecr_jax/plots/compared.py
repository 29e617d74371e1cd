"""Each measurement beside the model, as the panels of a fit's picture need it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.parameters.names import Values
from uhecr_jax.plots.style import MODEL_COLOUR, literal

MARKERS = "os^vDP*Xh"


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

    def factor(self, lg_energy: np.ndarray) -> np.ndarray:
        """Return true over measured energy."""
        return self.term.scale.factor(self.shifts, lg_energy) * np.ones_like(lg_energy)


@jax.jit
def evaluate(likelihood: Likelihood, values: Values) -> Any:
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
