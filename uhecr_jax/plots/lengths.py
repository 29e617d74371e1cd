"""Interaction and loss lengths against energy."""

import math
from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from uhecr_jax.observables.lengths import Lengths
from uhecr_jax.plots.style import ENERGY_LABEL, literal

COLOURS = {
    "total": "black", "disintegration": "#0072B2", "pion": "#D55E00", "pair": "#009E73",
    "decay": "#CC79A7", "adiabatic": "#7F7F7F",
}  # fmt: skip
SHOWN = (1e-2, 1e5)  # Mpc
MOST_COLUMNS = 5
_FURTHER_COLOURS = ("#E69F00", "#56B4E9", "#8C4A1F", "#6A3D9A")  # of the user's processes
_ON_PHOTONS = ("disintegration", "pion", "pair", "double_pair", "compton", "triplet")
_LIGHT_COLOURS = {
    "double_pair": "#117733", "compton": "#332288", "triplet": "#AA4499", "synchrotron": "#999933",
}  # fmt: skip
_SHORTEST_OF_LIGHT = 1e-4  # Mpc
_DASHES = ("--", ":", "-.")


def _process_and_field(name: str) -> tuple[str, str]:
    process = next((known for known in _ON_PHOTONS if name.startswith(f"{known}_")), None)
    return (process, name.removeprefix(f"{process}_")) if process else (name, "cmb")


def plot_lengths(energies: Mapping[str, np.ndarray], lengths: Mapping[str, Lengths]) -> Figure:
    """Return for each title two panels against lg E: the mean free paths, and the loss lengths."""
    span = min(map(min, energies.values())), max(map(max, energies.values()))
    columns = min(len(lengths), MOST_COLUMNS)
    rows = 2 * math.ceil(len(lengths) / columns)
    figure = Figure(figsize=(max(2.8 * columns + 0.8, 6), 2.7 * rows + 1), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    named = [_process_and_field(name) for found in lengths.values() for name in found.loss]
    known, processes = COLOURS | _LIGHT_COLOURS, dict(named)
    added = [process for process in processes if process not in known]
    colours = {name: colour for name, colour in known.items() if name in processes}
    colours |= dict(zip(added, cycle(_FURTHER_COLOURS)))
    shown = (_SHORTEST_OF_LIGHT, SHOWN[1]) if processes.keys() & _LIGHT_COLOURS else SHOWN
    fields = dict.fromkeys(field for _, field in named if field != "cmb")
    dashes = {"cmb": "-"} | dict(zip(fields, cycle(_DASHES)))
    for index, (title, found) in enumerate(lengths.items()):
        row, column = divmod(index, columns)
        pair = panels[2 * row : 2 * row + 2, column]
        pair[0].set_title(title, fontsize="medium")
        for axes, curves in zip(pair, found, strict=True):
            for name, length in reversed(curves.items()):
                process, field = _process_and_field(name)
                style = {"color": colours[process], "linestyle": dashes[field]}
                width = 2.6 if name == "total" else 1.3
                axes.plot(energies[title], length, lw=width, label=literal(name), **style)  # type: ignore[arg-type]
    for axes in panels.flat:
        axes.set(yscale="log", ylim=shown, xlim=span, visible=bool(axes.lines))
    for row, axes in enumerate(panels[:, 0]):
        axes.set_ylabel(("mean free path", "energy loss length")[row % 2] + "  [Mpc]")
    for axes in panels[-1]:
        axes.set_xlabel(ENERGY_LABEL)
    handles = [
        Line2D([], [], color=colour, label=literal(name)) for name, colour in colours.items()
    ]
    for field in fields:
        label = "on the EBL, not the CMB" if field == "ebl" else f"on {literal(field)}"
        handles.append(Line2D([], [], color="0.3", linestyle=dashes[field], label=label))  # type: ignore[arg-type]
    figure.legend(
        handles=handles, loc="outside upper center", ncols=4, frameon=False, fontsize="small"
    )
    return figure
