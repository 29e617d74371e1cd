"""Draw what the messengers exclude, and the neutrinos of Heinze's fit beside the published ones.

python tools/make_messenger_pictures.py docs/images [HEINZE_BANDS.txt]
"""

import sys
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import uhecr_jax as uj
from uhecr_jax.data.messengers import CM2_S
from uhecr_jax.plots.style import ENERGY_LABEL, save
from uhecr_jax.storage.cache import default_directory

FITS = Path(__file__).parent.parent / "fits"
TWO_SIGMA = 6.18
MESSENGERS = ("neutrinos", "gamma_rays", "photons")
CHOICES = {  # what is kept of those, and the colour
    "Auger's cosmic rays alone": ((), "0.75"),
    "with its photon limits": (("photons",), "#CC79A7"),
    "with Fermi": (("gamma_rays",), "#009E73"),
    "with IceCube": (("neutrinos",), "#0072B2"),
    "with all": (MESSENGERS, "black"),
}


def exclusions() -> Figure:
    figure = Figure(figsize=(6.5, 4.6), layout="constrained")
    axes, whole = figure.subplots(), uj.Analysis.load(FITS / "protons.toml")
    for label, (kept, colour) in CHOICES.items():
        left_out = set(MESSENGERS) - set(kept)
        data = {key: each for key, each in whole.tables()["data"].items() if key not in left_out}
        scan = uj.scan_analysis(
            whole.with_values({"data": data}), cache_directory=default_directory()
        )
        lowest, excess = uj.lowest_point(scan), scan["deviance"] - scan["deviance"].min()
        share = 100 * scan["protons.emissivity"].values / lowest["nuclei.emissivity"]
        index, width = scan["protons.evolution_index"].values, 1.5 if kept else 5
        limits = [np.interp(TWO_SIGMA, column, share) for column in excess.values.T]
        axes.plot(limits, index, "-" if left_out else ":", color=colour, lw=width, label=label)
        print(
            label,
            {
                m: round(float(limit), 2)
                for m, limit in zip(index[::2].tolist(), limits[::2], strict=True)
            },
        )
    axes.set(
        xlabel="protons' emissivity today over the nuclei's  [%]",
        ylabel="protons' evolution index m",
        xlim=(0, 3.5),
        ylim=(2, 10),
    )
    axes.legend(title="excluded at 2σ, to the right", frameon=False)
    return figure


def heinze(published: Path) -> Figure:
    analysis, edges = uj.Analysis.load(FITS / "heinze2019.toml"), np.linspace(14.5, 18.5, 41)
    best = analysis.with_values(uj.fit(analysis.likelihood(default_directory())).best.values)
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes, (gev, flux, low, high, *_) = figure.subplots(), np.loadtxt(published).T
    axes.fill_between(np.log10(gev) + 9, gev**2 * low, gev**2 * high, color="0.88", linewidth=0)
    axes.plot(np.log10(gev) + 9, gev**2 * flux, "k--", label="Heinze et al., with their 1σ band")
    for network, colour in (("talys", "#0072B2"), ("crpropa", "#D55E00")):
        model = best.with_values({"propagation.cross_sections": network}).model(15.0)
        parts, unit = uj.neutrino_flux(model, edges), 10 ** (edges[1:] + edges[:-1] - 9) * CM2_S
        own, of_decays = np.asarray(parts.total) * unit, np.asarray(parts.neutron_decay) * unit
        axes.plot(edges[1:] - 0.05, own, color=colour, label=f"our best fit, with {network}")
        print(network, f"peaks at {own.max():.3g}, lg E = {edges[own.argmax()] + 0.05:.2f}")
        theirs = np.exp(np.interp(edges[1:] - 0.05, np.log10(gev) + 9, np.log(gev**2 * flux)))
        print("lg E, the share of β decays, ours over theirs, and that with the decays doubled")
        columns = edges[1:] - 0.05, of_decays / own, own / theirs, (own + of_decays) / theirs
        for row in np.column_stack(columns)[edges[1:] < 16]:
            print(*(f"{number:.2f}" for number in row))
    axes.set(yscale="log", xlim=(14.5, 18.5), ylim=(1e-12, 4e-9), xlabel=ENERGY_LABEL)
    axes.set_ylabel("E² Φ, all flavours  [GeV / (cm² s sr)]")
    axes.legend(frameon=False, loc="upper left")
    return figure


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder, *published = map(Path, sys.argv[1:])
    if published:
        save(heinze(*published), folder / "heinze.png")
    save(exclusions(), folder / "protons.png")
