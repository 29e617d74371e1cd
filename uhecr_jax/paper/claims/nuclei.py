"""The claims about the spectra of nuclei (sections 3 to 6)."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from uhecr_jax.observables.flux import binned
from uhecr_jax.paper.claims.claim import MUCH, Claim, agree, exceed, near, ratio
from uhecr_jax.paper.study import IRON, NITROGEN, SECONDARIES, ByMass, Study, source
from uhecr_jax.physics.nuclei import BY_MASS, lg_rest_energy
from uhecr_jax.sources.source import Source

LG_GAMMA_LOW = 8.3  # below every Γc
LG_GAMMA_HIGH = 10.0  # "the highest energies" begin here, above every Γc
LG_GAMMA_ASYMPTOTIC = 10.5
LG_GAMMA_END = 11.0  # clear of Γmax
PEAK = 0.25  # a tenth of a decade
MERGING = {IRON: ("iron", 3e9), NITROGEN: ("nitrogen", 4e9)}  # the paper's Γm
ONE_DIGIT = 0.25  # the paper gives one digit, for another model of the EBL
_INVISIBLE = 1e-4  # of a curve's maximum: below the axis of a figure


def between(study: Study, low: float, high: float = LG_GAMMA_END) -> np.ndarray:
    """Return which of the study's points lie in a range of lg Γ."""
    return (study.lg_gamma > low - 1e-9) & (study.lg_gamma < high + 1e-9)


def lg_all_unstable(study: Study, mass: int) -> float:
    """Return the highest lg Γc among the nuclei that must decay to leave this mass number."""
    return max(study.lg_critical(other) for other in study.losses.chain.masses if other > mass)


def _ratios(study: Study, above: ByMass, below: ByMass, low: float | None) -> list[np.ndarray]:
    """Return the ratios of the secondaries above a lg Γ, or else above each one's Γc."""
    ranges = {mass: between(study, low or lg_all_unstable(study, mass)) for mass in SECONDARIES}
    return [ratio(above[mass], below[mass], where) for mass, where in ranges.items()]


def methods(study: Study) -> Iterator[Claim]:
    """Judge the combined method against CKE."""
    everywhere = between(study, study.lg_gamma[0])
    yield agree(
        "combined and CKE agree for primaries at all energies",
        (ratio(study.primaries(a), study.cke(a)[a], everywhere) for a in (NITROGEN, IRON)),
    )
    combined, cke = study.secondaries(), study.cke()
    for name, low in (("Gamma_c", None), ("Gamma = 1e10", LG_GAMMA_HIGH)):
        ratios = _ratios(study, combined, cke, low)
        yield agree(f"combined and CKE agree for secondaries above {name}", ratios)

    def largest_factor(mass: int) -> float:
        below = between(study, 8.0, lg_all_unstable(study, mass))
        below &= (combined[mass] > 0) & (cke[mass] > 0)
        return np.exp(np.abs(np.log(ratio(combined[mass], cke[mass], below))).max())

    factors = map(largest_factor, SECONDARIES)
    yield exceed("combined and CKE differ for every secondary below Gamma_c", MUCH, factors)


def approximations(study: Study) -> Iterator[Claim]:
    """Judge the explosive approximation (Eq. 22) and the asymptote (Eqs. 23 and 49)."""
    full, explosive = study.secondaries(), study.secondaries(explosive=True)

    def visible(mass: int) -> np.ndarray:
        plotted = full[mass] * 100**study.lg_gamma
        return between(study, 18 - lg_rest_energy(mass)) & (plotted > _INVISIBLE * plotted.max())

    yield agree(
        "the explosive approximation agrees with the full combined method",
        (ratio(explosive[mass], full[mass], visible(mass)) for mass in SECONDARIES),
    )
    yield agree(
        "the explosive approximation agrees with the full method above Gamma = 1e10",
        _ratios(study, explosive, full, LG_GAMMA_HIGH),
    )
    chain = study.losses.chain
    lg_energy = jnp.asarray(lg_rest_energy(IRON) + study.lg_gamma[None])
    injection = np.asarray(jax.jit(Source.spectrum)(source(IRON), lg_energy))[0]
    number = dict(zip(chain.masses, chain.yields(IRON)[0], strict=True))
    balance = {mass: number[mass] * injection / study.decay_rate(mass) for mass in SECONDARIES}
    for name, density in _both(study):
        ratios = _ratios(study, density, balance, LG_GAMMA_ASYMPTOTIC)
        yield agree(f"{name}: n_A tends to Q tau_A", ratios)


def peaks(study: Study) -> Iterator[Claim]:
    """Judge the peaks of E³J."""
    chain = study.losses.chain
    critical = {a: 10 ** study.lg_critical(chain.masses[chain.row(a) - 1]) for a in SECONDARIES}
    for mass in SECONDARIES:
        claim = f"combined: secondary {BY_MASS[mass].name} peaks at Gamma_c of its parent"
        yield near(claim, critical[mass], _peak(study, study.secondaries()[mass]), PEAK)
    ratios = (_peak(study, study.cke()[mass]) / critical[mass] for mass in SECONDARIES)
    yield agree("CKE: the secondaries peak at Gamma_c of their parents", ratios, PEAK)


def hierarchy(study: Study) -> Iterator[Claim]:
    """Judge the order in A of E³J, from which the paper exempts beryllium and ⁴He."""
    low = np.argmin(np.abs(study.lg_gamma - LG_GAMMA_LOW))
    for name, density in _both(study):
        plotted = np.array([a**2 * density[a][low] for a in SECONDARIES if a not in (4, 9)])
        steps = plotted[1:] / np.maximum(plotted[:-1], _INVISIBLE**2 * plotted[1:])
        yield exceed(f"{name}: at low Gamma a heavier secondary has more flux", 1.0, [steps])


def merging(study: Study) -> Iterator[Claim]:
    """Judge the merging of the rates, and of the all-particle spectra above the paper's Γm."""
    for mass, (name, paper) in MERGING.items():
        computed = 10 ** study.lg_merging(mass)
        yield near(f"{name}: the CMB overtakes the EBL at Gamma_m", paper, computed, ONE_DIGIT)
        edges = lg_rest_energy(mass) + np.arange(np.log10(paper), LG_GAMMA_END, 0.1)
        both, cmb = (binned(study.cke_density(mass, ebl), edges).total for ebl in (True, False))
        yield agree(f"{name}: above Gamma_m the spectra with and without EBL merge", [both / cmb])


def _peak(study: Study, density: np.ndarray) -> float:
    """Return Γ of the highest local maximum of E³J, or the range's end if the curve only rises."""
    curve = density * 100**study.lg_gamma
    is_peak = (curve > np.roll(curve, 1)) & (curve > np.roll(curve, -1))
    is_peak &= between(study, study.lg_gamma[1]) & (curve > _INVISIBLE * curve.max())
    peak = study.lg_gamma[is_peak][np.argmax(curve[is_peak])] if is_peak.any() else LG_GAMMA_END
    return 10**peak


def _both(study: Study) -> list[tuple[str, ByMass]]:
    return [("combined", study.secondaries()), ("CKE", study.cke())]
