"""The paper's 18 figures. Its two sketches, Figures 3 and 9, are drawn from real trajectories."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uhecr_jax.core.errors import InputError
from uhecr_jax.data.measurements import Spectrum
from uhecr_jax.data.releases import load_spectrum
from uhecr_jax.observables.flux import binned
from uhecr_jax.paper.methods.trajectories import characteristic, trajectory
from uhecr_jax.paper.study import EMISSIVITY, IRON, NITROGEN, PRIMARIES, SECONDARIES, Study
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY
from uhecr_jax.physics.nuclei import BY_MASS, lg_rest_energy
from uhecr_jax.plots.style import literal

FIGURES = range(1, 19)
RED, BLUE, GREEN, MAGENTA = "#c62828", "#1f5fbf", "#2e8b57", "#b0309b"
ENERGY, GAMMA, FLUX = "$E$ [eV]", "Γ", "$E^3 J$ [eV² / (km² sr yr)]"
PER_YEAR = 1e-9  # Gyr
LG_ENERGY_FIT = 19.0  # the paper means its model for the highest energies only
_EDGES = np.linspace(18.0, 21.0, 61)
_MIDDLES = 10 ** ((_EDGES[1:] + _EDGES[:-1]) / 2)
_BESIDE = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
_LINEAR: dict[str, Any] = {"xscale": "linear", "yscale": "linear"}


def paper_figure(number: int, study: Study, spectrum: Spectrum | None = None) -> Figure:
    """Return one of the paper's figures.

    Args:
        number: From 1 to 18.
        study: It keeps the calculations that figures share.
        spectrum: The data of Figure 18; by default Auger's of 2015.
    """
    if number not in FIGURES:
        raise InputError(f"the paper has Figures 1 to 18, and no Figure {number}.")
    drawings: dict[int, tuple[Callable[..., str], *tuple[Any, ...]]] = {
        1: (_energy_losses, "light", (2, 3, 4, 9)),
        2: (_energy_losses, "heavy", (14, 24, 40, 56)),
        3: (_sketch,),
        4: (_deuterium,),
        5: (_stability,),
        6: (_explosion,),
        7: (_secondary_limits, "light", (4, 9, 12, 14)),
        8: (_secondary_limits, "heavy", (24, 35, 40, 50)),
        9: (_integration,),
        10: (_secondaries,),
        11: (_proton_limits,),
        12: (_protons, "light", PRIMARIES[:4]),
        13: (_protons, "heavy", PRIMARIES[4:]),
        14: (_primaries,),
        15: (_coupled,),
        16: (_merging,),
        17: (_backgrounds,),
        18: (_measured, spectrum),
    }
    (draw, *arguments), figure = drawings[number], Figure(layout="constrained")
    title = draw(figure, study, *arguments)  # each draws its panels, and returns its title
    figure.suptitle(f"Figure {number}. {title}", fontsize=11)
    return figure


def _panels(figure: Figure, rows: int = 1, columns: int = 1, **settings: Any) -> list[Axes]:
    """Return the figure's panels, each with the same `Axes.set` settings."""
    figure.set_size_inches(max(4.8 * columns, 6.4), 0.6 + (4.0 if rows == 1 else 3.3) * rows)
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in panels:
        panel.set(**({"xscale": "log", "yscale": "log"} | settings))
        panel.tick_params(which="both", direction="in", top=True, right=True)
    return panels


def _legend(panel: Axes, **settings: Any) -> None:
    panel.legend(**({"frameon": False, "fontsize": 9} | settings))


def _symbol(mass: int) -> str:
    """Return the name of a nucleus, as in ⁵⁶Fe."""
    return "D" if mass == 2 else f"$^{{{mass}}}${BY_MASS[mass].name.partition('-')[0]}"


def _power_of_ten(value: float) -> str:
    """Return a number for a label, as in 3 × 10¹⁷."""
    mantissa, exponent = f"{value:.1e}".split("e")
    factor = "" if mantissa == "1.0" else rf"{float(mantissa):g} \times "
    return rf"${factor}10^{{{int(exponent)}}}$"


def _energies(study: Study, mass: int) -> np.ndarray:
    """Return the energies in eV at which a study holds a mass number."""
    return 10 ** (study.lg_gamma + lg_rest_energy(mass))


def _cubed_flux(study: Study, mass: int, density: np.ndarray) -> np.ndarray:
    """Return E³J of a density per unit of ln Γ."""
    return INTENSITY_PER_DENSITY * _energies(study, mass) ** 2 * density


def _show_decades(panel: Axes, decades: float) -> None:
    """Let the y axis reach this far below the highest curve."""
    top = 2 * panel.dataLim.y1
    panel.set_ylim(top / 10**decades, top)


# The rates today


def _rates(panel: Axes, study: Study, mass: int, decay: np.ndarray, *labels: str) -> None:
    gamma, hubble = 10**study.lg_gamma, float(study.losses.hubble(0.0))
    panel.plot(gamma, PER_YEAR * decay, color=RED, label=labels[0])
    panel.plot(gamma, PER_YEAR * study.pair_rate(mass), ":", color=BLUE, label=labels[1])
    panel.axhline(PER_YEAR * hubble, ls="--", color=GREEN, label="$H(0)$")
    panel.set_title(_symbol(mass))


def _energy_losses(figure: Figure, study: Study, sort: str, masses: Sequence[int]) -> str:
    rate = "$-(1/E)\\,dE/dt$ [1/yr]"
    panels = _panels(figure, 2, 2, xlabel=GAMMA, ylabel=rate, xlim=(1e8, 4e11), ylim=(1e-12, 1e-5))
    for panel, mass in zip(panels, masses, strict=True):
        loss = study.decay_rate(mass) / mass
        _rates(panel, study, mass, loss, "disintegration", "pair production")
    _legend(panels[0], loc="upper left")
    return f"Energy losses of {sort} nuclei on the CMB"


def _stability(figure: Figure, study: Study) -> str:
    rate = "rate [1/yr]"
    panels = _panels(figure, 1, 2, xlabel=GAMMA, ylabel=rate, xlim=(1e8, 1e11), ylim=(1e-12, 1e-3))
    for panel, mass in zip(panels, (40, 56), strict=True):
        critical = 10 ** study.lg_critical(mass)
        _rates(panel, study, mass, study.decay_rate(mass), r"$1/\tau_A$", r"$1/\tau_{ee}$")
        panel.axvline(critical, color="grey", lw=0.8, label=f"$Γ_c$ = {_power_of_ten(critical)}")
        _legend(panel, loc="upper left")
    return "A nucleus is stable where it slows down sooner than it decays"


def _merging(figure: Figure, study: Study) -> str:
    gamma, rate = 10**study.lg_gamma, r"$1/\tau_A$ [1/yr]"
    panels = _panels(figure, 1, 2, xlabel=GAMMA, ylabel=rate, xlim=(2e7, 4e11), ylim=(1e-12, 1e-3))
    for panel, mass in zip(panels, (NITROGEN, IRON), strict=True):
        cmb, ebl = study.decay_rates_by_field(mass)
        equal = 10 ** study.lg_merging(mass)
        panel.plot(gamma, PER_YEAR * (cmb + ebl), color=RED, label="CMB and EBL")
        panel.plot(gamma, PER_YEAR * cmb, ":", color=MAGENTA, label="CMB")
        panel.axvline(equal, color="grey", lw=0.8, label=f"CMB = EBL at {_power_of_ten(equal)}")
        panel.set_title(_symbol(mass))
        _legend(panel, loc="upper left")
    return (
        "Disintegration with and without the EBL\n"
        "The EBL curves are this package's own (Gilmore 2012), not those of the authors' paper II"
    )


# Trajectories, and their limits in redshift


def _sketch(figure: Figure, study: Study) -> str:
    (panel,) = _panels(figure, xlabel="$z$", ylabel=GAMMA, **_LINEAR)
    path = trajectory(study.losses, 48, 9.3)
    z, gamma, mass = np.asarray(path.z), 10 ** np.asarray(path.lg_gamma), np.asarray(path.mass)
    panel.plot(z.ravel(), gamma.ravel(), color=RED)
    panel.plot(z[:, -1], gamma[:, -1], "x", color="black")
    for point, label in zip(zip(z[:, -1], gamma[:, -1], strict=True), mass[:, -1], strict=True):
        panel.annotate(f"{label:.0f}", point, xytext=(-17, 4), textcoords="offset points")
    return f"The past of a {_symbol(48)} nucleus, back to iron; a cross marks each jump in A"


def _deuterium(figure: Figure, study: Study) -> str:
    left, right = _panels(figure, 1, 2, xlabel="$z$", xlim=(1e-5, 10))
    for energy in (3e17, 1e18, 3e18, 1e19, 1e20):
        path = study.trajectory(2, energy, continuous=True)
        z, gamma = np.ravel(path.z), 10 ** np.ravel(path.lg_gamma)
        left.plot(z, np.ravel(path.mass), label=f"{_power_of_ten(energy)} eV")
        right.plot(z, gamma, marker="o", markevery=[-1])
    left.set(ylabel="$A$", yscale="linear", ylim=(0, 60))
    right.set(ylabel=GAMMA)
    _legend(left, loc="upper left")
    return "The past of a deuteron, back to iron, for several energies today"


def _explosion(figure: Figure, study: Study) -> str:
    left, right = _panels(figure, 1, 2, xlabel="$z$", ylabel="$A$", **_LINEAR)
    for mass in (2, 14, 40):
        path = study.trajectory(mass, 3e17, continuous=True)
        left.plot(np.ravel(path.z), np.ravel(path.mass))
        left.annotate(str(mass), (0.05, mass + 1))
    left.set(xlim=0, ylim=(0, 60))
    jump, smooth = (study.trajectory(24, 3e17, continuous) for continuous in (False, True))
    right.step(np.ravel(jump.z), np.ravel(jump.mass), where="post", color=RED, label="A-jump")
    right.plot(np.ravel(smooth.z), np.ravel(smooth.mass), "--", color=BLUE, label="A-continuous")
    z_next, z_generation = float(jump.z_next), float(jump.z_generation)
    right.set(xlim=(z_next - 0.03, z_generation + 0.01), ylim=(20, 60))
    _legend(right, loc="upper left", title=f"$z_A$ = {z_next:.3f}, $z_g$ = {z_generation:.3f}")
    return f"The explosive end of trajectories that arrive with {_power_of_ten(3e17)} eV"


def _integration_path(panel: Axes, study: Study, mass: int, lg_gamma: float, marks: dict) -> None:
    """Draw a trajectory of fixed A between marked redshifts, and from it those of A = 25."""
    z_min, *_, z_max = marks.values()

    def gamma_at(redshifts: np.ndarray) -> np.ndarray:
        then = partial(characteristic, study.losses, mass, lg_gamma, forward_mode=True)
        return 10 ** np.array([then(z)[0] for z in redshifts])

    before = np.linspace(0.0, z_min, 20)
    inside = z_min + (z_max - z_min) * np.sin(np.linspace(0, np.pi / 2, 49))  # Γ soars at the end
    gamma = gamma_at(inside)
    panel.plot(before, gamma_at(before), ":", color=RED)
    panel.plot(inside, gamma, color=RED, lw=2.5, label="the path of the integral")
    for z, start in zip(inside[::8], gamma[::8], strict=True):
        path = trajectory(study.losses, 25, np.log10(start), z=z)
        points = np.ravel(path.z), 10 ** np.ravel(path.lg_gamma)
        (line,) = panel.plot(*points, color=BLUE, lw=1, marker="o", ms=4, markevery=[-1])
    line.set_label("from A = 25 back to iron")
    for name, z in marks.items():
        panel.axvline(z, color="grey", lw=0.6, zorder=0)
        panel.text(z, 0.03, f" {name}", transform=panel.get_xaxis_transform())
    panel.margins(x=0.1)
    panel.set_xlim(left=0)
    _legend(panel, loc="upper left", frameon=True)


def _integration(figure: Figure, study: Study) -> str:
    left, right = _panels(figure, 1, 2, xlabel="$z$", ylabel=GAMMA, xscale="linear")
    left.set(title=f"{_symbol(24)}, Eq. 20", yscale="linear")
    right.set(title="Its brother proton, Eq. 26")
    point = int(np.argmin(np.abs(study.lg_gamma - 9.2)))
    limits = [float(z[24][point]) for z in study.secondary_limits]
    marks = dict(zip(("$z_{min}$", "$z_{A+1}$", "$z_{A_0}$"), limits, strict=True))
    _integration_path(left, study, 24, study.lg_gamma[point], marks)
    z_min, z_max, _ = study.proton_limits
    marks = {"$z_{min}$": float(z_min[25][point]), "$z_{max}$": float(z_max[point])}
    _integration_path(right, study, 1, study.lg_gamma[point], marks)
    return "The paths along which the combined method integrates"


def _secondary_limits(figure: Figure, study: Study, sort: str, masses: Sequence[int]) -> str:
    panels = _panels(figure, 2, 2, xlabel=ENERGY, ylabel="$z$", xlim=(1e18, 1e21), ylim=(1e-6, 10))
    styles = ("$z_{min}$", "-", RED), ("$z_{A+1}$", "--", GREEN), ("$z_{A_0}$", ":", BLUE)
    for panel, mass in zip(panels, masses, strict=True):
        for z, (name, line, colour) in zip(study.secondary_limits, styles, strict=True):
            panel.plot(_energies(study, mass), z[mass], line, color=colour, label=name)
        panel.set_title(_symbol(mass))
    _legend(panels[0], loc="lower left")
    return f"Limits in redshift for the {sort} secondaries of iron"


def _proton_limits(figure: Figure, study: Study) -> str:
    (panel,) = _panels(figure, xlabel=ENERGY, ylabel="$z$", xlim=(1e17, 3e20), ylim=(1e-3, 10))
    (z_min, z_max, at_once), energy = study.proton_limits, _energies(study, 1)
    panel.plot(energy, z_max, color=RED, label="$z_{max}$")
    panel.plot(energy[::4], at_once[::4], ".", color="black", label="$z_{max}$, instantaneous")
    for mass, line in ((4, "--"), (56, "-."), (9, ":")):
        panel.plot(energy, z_min[mass], line, color=BLUE, label=f"$z_{{min}}$, {_symbol(mass)}")
    _legend(panel, loc="upper right", ncols=2)
    return "Limits in redshift for the secondary protons"


# The spectra, for γ = 2.3 and L0 = 1e47 erg / (Mpc³ yr)


def _by_energy_and_gamma(figure: Figure) -> list[Axes]:
    left, right = _panels(figure, 1, 2, ylabel=FLUX)
    left.set(xlabel=ENERGY, xlim=(1e18, 3e21))
    right.set(xlabel=GAMMA, xlim=(1e8, 3e11))
    return [left, right]


def _secondaries(figure: Figure, study: Study) -> str:
    panels = _by_energy_and_gamma(figure)
    for index, mass in enumerate(SECONDARIES):
        full = _cubed_flux(study, mass, study.secondaries()[mass])
        explosive = _cubed_flux(study, mass, study.secondaries(explosive=True)[mass])
        for panel, x in zip(panels, (_energies(study, mass), 10**study.lg_gamma), strict=True):
            panel.plot(x, full, color=f"C{index}", label=str(mass))
            panel.plot(x[::4], explosive[::4], ".", color=f"C{index}", ms=4)
    for panel in panels:
        _show_decades(panel, 7)
    _legend(panels[1], title="$A$", **_BESIDE)
    return "Secondaries of iron by the combined method (dots: explosive approximation)"


def _protons(figure: Figure, study: Study, sort: str, primaries: Sequence[int]) -> str:
    panels = _panels(figure, 2, 2, xlabel=ENERGY, ylabel=FLUX, xlim=(1e17, 3e20))
    energy = _energies(study, 1)
    for panel, primary in zip(panels, primaries, strict=True):
        full = _cubed_flux(study, 1, study.protons(primary))
        instantaneous = _cubed_flux(study, 1, study.instantaneous_protons(primary))
        panel.plot(energy, full, color=RED, label="intermediate A")
        panel.plot(energy, instantaneous, ":", color="black", label="instantaneous")
        panel.set_title(f"Primary {_symbol(primary)}")
        _show_decades(panel, 4)
    _legend(panels[0], loc="lower center")
    return f"Secondary protons of {sort} primaries"


def _primaries(figure: Figure, study: Study) -> str:
    panels = _by_energy_and_gamma(figure)
    for mass in (4, 9, 14, 24, 40, 56):
        flux = _cubed_flux(study, mass, study.primaries(mass))
        for panel, x in zip(panels, (_energies(study, mass), 10**study.lg_gamma), strict=True):
            panel.plot(x, flux, label=str(mass))
    for panel in panels:
        _show_decades(panel, 4.5)
    _legend(panels[1], title="$A_0$", **_BESIDE)
    return "Primaries that arrive whole"


def _coupled(figure: Figure, study: Study) -> str:
    left, right = _panels(figure, 1, 2, xlabel=ENERGY, ylabel=FLUX)
    nuclei, protons = study.cke(), study.cke_protons
    for index, mass in enumerate(SECONDARIES):
        left.plot(_energies(study, mass), _cubed_flux(study, mass, nuclei[mass]), color=f"C{index}")
        right.plot(_energies(study, 1), _cubed_flux(study, 1, protons[mass]), label=str(mass))
    left.plot(_energies(study, IRON), _cubed_flux(study, IRON, nuclei[IRON]), "k", label="56")
    right.plot(_energies(study, 1), _cubed_flux(study, 1, nuclei[1]), "k", label="$Σ_A$")
    left.set(title="Nuclei", xlim=(1e18, 3e21))
    right.set(title="Protons of each A (twice for 2 and 3: Be leaves 2 He)", xlim=(1e17, 3e20))
    right.title.set_fontsize(10)
    left.title.set_fontsize(10)
    _show_decades(left, 7)
    _show_decades(right, 6)
    _legend(left, loc="upper right")
    _legend(right, title="$A$", **_BESIDE)
    return "Iron and its secondaries by the coupled kinetic equations"


def _backgrounds(figure: Figure, study: Study) -> str:
    panels = _panels(figure, 1, 2, xlabel=ENERGY, ylabel=FLUX, xlim=(1e18, 1e21))
    curves = (IRON, "all particles", "-", RED), (1, "protons", "--", GREEN)
    for panel, (gamma, rigidity) in zip(panels, ((2.2, 6.4e20), (2.3, 2e20)), strict=True):
        values = {"gamma": gamma, "lg_rigidity_cutoff": math.log10(rigidity)}
        fluxes = [binned(study.cke_density(IRON, ebl, **values), _EDGES) for ebl in (False, True)]
        for heaviest, name, line, colour in curves:
            cmb, both = (_MIDDLES**3 * flux.group(1, heaviest) for flux in fluxes)
            panel.plot(_MIDDLES, cmb, line, color=colour, label=name)
            panel.plot(_MIDDLES[::2], both[::2], "*", color=colour, ms=5)
        panel.set_title(f"γ = {gamma}, $E_{{max}}$ = $Z_0$ × {_power_of_ten(rigidity)} eV")
        _show_decades(panel, 3.5)
    _legend(panels[0], loc="lower center")
    return (
        "Iron by CKE on the CMB (lines), and on the CMB and EBL (stars)\n"
        "The stars are this package's own result (Gilmore 2012), not the other groups' points"
    )


def fitted_bins(spectrum: Spectrum) -> np.ndarray:
    """Return which bins set L0 in Figure 18, or refuse a spectrum that has none."""
    used = (spectrum.lg_e_low + spectrum.lg_e_high > 2 * LG_ENERGY_FIT) & ~spectrum.upper_limit
    used &= spectrum.flux_err_low + spectrum.flux_err_high > 0
    if not used.any():
        raise InputError(
            f"{spectrum.name}: Figure 18 is normalised above 10^{LG_ENERGY_FIT:g} eV, where this "
            "spectrum has no flux with an error. Give one that reaches higher."
        )
    return used


def _measured(figure: Figure, study: Study, spectrum: Spectrum | None) -> str:
    (panel,) = _panels(figure, xlabel=ENERGY, ylabel=FLUX, xlim=(1e18, 1e21))
    density = study.cke_density(IRON, False, gamma=2.3, lg_rigidity_cutoff=math.log10(2e20))
    spectrum = spectrum or load_spectrum("auger-2015")
    fitted = spectrum.where(fitted_bins(spectrum))
    bins = zip(fitted.lg_e_low, fitted.lg_e_high, strict=True)
    error = (fitted.flux_err_low + fitted.flux_err_high) / 2
    model = np.array([binned(density, edges).total[0] for edges in bins]) / error
    factor = float(model @ (fitted.flux / error) / (model @ model))  # by least squares
    label = f"CKE, $L_0$ = {_power_of_ten(factor * EMISSIVITY)} erg / (Mpc³ yr),\n"
    label += f"fitted above {_power_of_ten(10**LG_ENERGY_FIT)} eV"
    curve = factor * _MIDDLES**3 * binned(density, _EDGES).total
    panel.plot(_MIDDLES, curve, color=RED, label=label)

    shown = spectrum.above(_EDGES[0])
    energy, seen = 10 ** ((shown.lg_e_low + shown.lg_e_high) / 2), ~shown.upper_limit
    flux, low, high = energy**3 * np.array([shown.flux, shown.flux_err_low, shown.flux_err_high])
    name = literal(Path(spectrum.name).name)
    panel.errorbar(energy[seen], flux[seen], (low[seen], high[seen]), fmt="ko", ms=4, label=name)
    label = "upper limits" * int((~seen).any())
    panel.plot(energy[~seen], high[~seen], "kv", mfc="none", label=label)
    _show_decades(panel, 2.7)
    _legend(panel, loc="lower left")
    return f"Iron on the CMB, γ = 2.3, $E_{{max}}$ = $Z_0$ × {_power_of_ten(2e20)} eV"
