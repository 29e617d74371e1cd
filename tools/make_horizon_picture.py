"""Draw how a magnetic horizon suppresses each mass group, and make the fits of the manual's page.

python tools/make_horizon_picture.py docs/images
"""

import sys
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import uhecr_jax as uj
from uhecr_jax.fitting.fit import response_error
from uhecr_jax.observables.flux import MASS_GROUPS
from uhecr_jax.plots.style import ENERGY_LABEL, GROUP_COLOURS, GROUP_LABELS, save
from uhecr_jax.storage.cache import default_directory

FITS = Path(__file__).parent.parent / "fits"
HORIZON = "propagation.magnetic_horizon"


def suppression() -> Figure:
    fractions = {"H": 0.1, "He": 0.3, "N": 0.3, "Si": 0.2, "Fe": 0.1}
    source = uj.Population("nuclei", gamma=2.0, lg_rigidity_cutoff=19.0, fractions=fractions)
    edges, horizon = np.linspace(17.0, 20.3, 34), uj.MagneticHorizon(18.3, 2.0)
    free, behind = (
        uj.flux(
            uj.Model(source, uj.Propagation("talys", magnetic_horizon=each), lg_energy_min=17.0),
            edges,
        )
        for each in (None, horizon)
    )
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for masses, colour, label in zip(MASS_GROUPS, GROUP_COLOURS, GROUP_LABELS, strict=True):
        own = free.group(*masses)
        ratio = np.where(own > 1e-3 * free.total, behind.group(*masses) / own, np.nan)
        axes.plot(edges[1:] - 0.05, ratio, color=colour, label=label)
    axes.axhline(1, color="0.6", linewidth=0.8, zorder=0)
    axes.set(xlabel=ENERGY_LABEL, ylabel="flux over that without fields", xlim=edges[[0, -1]])
    axes.set_ylim(0, None)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize="small")
    return figure


def fit_behind_fixed_horizons() -> None:
    plain = uj.Analysis.load(FITS / "auger_jcap2023.toml")
    for lg_rigidity in (17.5, 18.0, 18.5):
        horizon = {HORIZON: {"lg_critical_rigidity": lg_rigidity, "spacing": 2.0}}
        best = uj.fit(plain.with_values(horizon).likelihood(default_directory())).best
        slopes = {name: best.values[f"{name}.gamma"].round(2) for name in ("nuclei", "protons")}
        print(horizon, f"deviance {best.deviance:.1f}", slopes, best.at_bound, flush=True)


def fit_with_a_horizon_on_the_nuclei() -> None:
    analysis = uj.Analysis.load(FITS / "auger_horizon_nuclei.toml")
    free = [name for name in analysis.settings.fit.free if "horizon" not in name]
    without = analysis.with_values({"fit.free": free, "nuclei.magnetic_horizon": False})
    for sharpness in (1.0, 2.0, 3.0):
        for own in (without, analysis):
            own = own.with_values({"nuclei.cutoff_sharpness": sharpness})
            likelihood = own.likelihood(default_directory())
            found = uj.fit(likelihood)
            print(f"sharpness {sharpness:g}", found, sep="\n", flush=True)
            print(f"off the solver by {response_error(likelihood, found.best.values):.3%}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    save(suppression(), Path(sys.argv[1]) / "horizon.png")
    fit_behind_fixed_horizons()
    fit_with_a_horizon_on_the_nuclei()
