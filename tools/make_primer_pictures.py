"""Draw the loss lengths and the diagram of docs/primer.md, and the iron of docs/first-flux.md.

python tools/make_primer_pictures.py docs/images
"""

import sys
from pathlib import Path

import jax
import numpy as np
from manual_examples import analysis_on
from matplotlib.figure import Figure

import uhecr_jax as uj
from uhecr_jax.plots.lengths import COLOURS
from uhecr_jax.plots.style import ENERGY_LABEL, save

PROCESSES = {
    "adiabatic": "expansion",
    "pair": "pair production",
    "disintegration": "photodisintegration",
    "pion": "pion production",
}
STAGES = {
    "parameters": "slope, cutoff,\nfractions, emissivity",
    "injection Q": "of each nucleus, at\neach energy and epoch",
    "density n": "of each nucleus today,\nat each energy",
    "rows": "the few sums over the\nflux that the data need",
    "deviance": "predicted counts and\nXmax, against the data",
}


def loss_lengths() -> Figure:
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    panels, lg_energy = figure.subplots(1, 3, sharey=True), np.linspace(17.5, 21.0, 141)
    titles = {"H": "proton", "N": "nitrogen", "Fe": "iron"}
    for axes, (nucleus, title) in zip(panels, titles.items(), strict=True):
        lengths = uj.lengths(uj.Propagation(), nucleus, lg_energy).loss
        axes.plot(lg_energy, lengths["total"], color="black", linewidth=3, label="total")
        for process, label in PROCESSES.items():
            # The rates on the CMB and on the EBL add up.
            rate = sum(1 / np.asarray(v) for key, v in lengths.items() if key.startswith(process))
            length = 1 / np.maximum(rate + 0 * lg_energy, 1e-9)
            axes.plot(lg_energy, length, color=COLOURS[process], label=label)
        axes.set(title=title, xlabel=ENERGY_LABEL, xlim=(17.5, 21), yscale="log", ylim=(0.1, 3e4))
    panels[0].set_ylabel("energy loss length today  [Mpc]")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=5, frameon=False)
    return figure


def diagram() -> Figure:
    figure = Figure(figsize=(9.6, 2.7))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, 4.5), ylim=(-1.0, 0.75))
    axes.set_axis_off()
    for place, (name, remark) in enumerate(STAGES.items()):
        axes.fill_between([place - 0.41, place + 0.41], -0.3, 0.3, color="#E8EEF7", ec="0.3")
        axes.text(place, 0.16, name, ha="center", va="center", fontsize=12, weight="bold")
        axes.text(place, -0.1, remark, ha="center", va="center", fontsize=8.5)
    for place, step in enumerate(("source model", "solver", "bins and masses", "detector")):
        arrow = {"arrowstyle": "-|>", "color": "0.2", "linewidth": 1.5, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (place + 0.59, 0), (place + 0.41, 0), arrowprops=arrow)
        axes.text(place + 0.5, 0.45, step, ha="center", va="center", fontsize=11, style="italic")
    arc = {"arrowstyle": "-|>", "color": COLOURS["pion"], "linewidth": 2}
    axes.annotate("", (3, -0.31), (1, -0.31), arrowprops=arc | {"connectionstyle": "arc3,rad=0.25"})
    caption = "the response: both linear steps as one matrix, made once"
    axes.text(2, -0.85, caption, ha="center", va="center", fontsize=11, color=COLOURS["pion"])
    return figure


def iron() -> Figure:
    analysis = analysis_on("first-flux.md", "iron.toml")
    return uj.plot_spectrum(uj.flux(analysis.model(), analysis.settings.output.lg_energy.edges()))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    images = Path(sys.argv[1])
    save(loss_lengths(), images / "losses.png")
    save(diagram(), images / "response.png")
    save(iron(), images / "iron.png")
