"""The frames and axes that the paper's figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uhecr_jax.paper.claims.study import Study
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY
from uhecr_jax.physics.nuclei import BY_MASS, lg_rest_energy

RED, BLUE, GREEN, MAGENTA = "#c62828", "#1f5fbf", "#2e8b57", "#b0309b"
ENERGY, GAMMA = "$E$ [eV]", "Γ"
FLUX = "$E^3 J$ [eV² / (km² sr yr)]"
PER_YEAR = 1e-9  # Gyr


def frame(
    title: str, rows: int = 1, columns: int = 1, **settings: Any
) -> tuple[Figure, list[Axes]]:
    """Return a titled figure and its panels, each with the same `Axes.set` settings."""
    size = max(4.8 * columns, 6.4), 0.6 + (4.0 if rows == 1 else 3.3) * rows
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, fontsize=11)
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in panels:
        panel.set(**({"xscale": "log", "yscale": "log"} | settings))
        panel.tick_params(which="both", direction="in", top=True, right=True)
    return figure, panels


def legend(panel: Axes, **settings: Any) -> None:
    """Name the curves of a panel."""
    panel.legend(**({"frameon": False, "fontsize": 9} | settings))


def symbol(mass: int) -> str:
    """Return the name of a nucleus, as in ⁵⁶Fe."""
    if mass == 2:
        return "D"
    return f"$^{{{mass}}}${BY_MASS[mass].name.partition('-')[0]}"


def power_of_ten(value: float) -> str:
    """Return a number for a label, as in 3 × 10¹⁷."""
    mantissa, exponent = f"{value:.1e}".split("e")
    factor = "" if mantissa == "1.0" else rf"{float(mantissa):g} \times "
    return rf"${factor}10^{{{int(exponent)}}}$"


def energies(study: Study, mass: int) -> np.ndarray:
    """Return the energies in eV at which a study holds a mass number."""
    return 10 ** (study.lg_gamma + lg_rest_energy(mass))


def cubed_flux(study: Study, mass: int, density: np.ndarray) -> np.ndarray:
    """Return E³J of a density per unit of ln Γ."""
    return INTENSITY_PER_DENSITY * energies(study, mass) ** 2 * density


def show_decades(panel: Axes, decades: float) -> None:
    """Let the y axis reach this far below the highest curve."""
    top = 2 * panel.dataLim.y1
    panel.set_ylim(top / 10**decades, top)
