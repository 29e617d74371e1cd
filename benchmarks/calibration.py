"""Simulation-based calibration of the sampler on mocks of Auger's spectrum and Xmax moments.

python benchmarks/calibration.py --help
"""

import argparse
import sys
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from measure import FITS, report
from rich.progress import track
from scipy.stats import binom

from uhecr_jax.config.analysis import Analysis
from uhecr_jax.plots.style import save
from uhecr_jax.sampling.plan import TARGET_ACCEPTANCE
from uhecr_jax.storage.cache import default_directory

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from calibrating import RANKED_DRAWS, calibrate, uniformity

PRIORS = {
    "nuclei.gamma": {"min": 0.0, "max": 2.0},
    "nuclei.lg_rigidity_cutoff": {"min": 18.3, "max": 19.0},
    "nuclei.emissivity": {"distribution": "log-uniform", "min": 3e44, "max": 8e44},
}
SHORT_RUN = {"chains": 2, "warmup": 300, "draws": 150}
BINS, FALSE_ALARMS = 10, 0.01


def picture(ranks: dict[str, list[int]], mocks: int) -> Figure:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = figure.subplots(2, len(ranks) // 2, sharex=True, sharey=True)
    for axes, (name, own) in zip(panels.flat, ranks.items(), strict=True):
        axes.axhspan(*binom.interval(0.99, mocks, 1 / BINS), color="0.88")
        axes.hist(
            own, BINS, range=(0, RANKED_DRAWS + 1), histtype="step", color="#0F3D66", linewidth=1.5
        )
        axes.set_title(f"{name}\np = {uniformity(own, BINS):.2f}", fontsize="medium")
    figure.supxlabel(
        f"rank of the truth among {RANKED_DRAWS} draws; grey: where 99% of uniform bins lie",
        fontsize="medium",
    )
    figure.supylabel(f"mocks, of {mocks}", fontsize="medium")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--target-acceptance", type=float, default=TARGET_ACCEPTANCE)
    parser.add_argument("--picture", type=Path)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    analysis = Analysis.load(FITS / "auger.toml").with_values({"priors": PRIORS})
    settings = SHORT_RUN | {"target_acceptance": args.target_acceptance}
    trials = calibrate(analysis.likelihood(default_directory()), args.mocks, args.seed, **settings)
    ranks, checks = {}, []
    for posterior, ranked in track(trials, "Mocks", args.mocks):
        checks.append((posterior.ess_bulk_min, posterior.r_hat_max, posterior.divergences))
        for name, rank in ranked.items():
            ranks.setdefault(name, []).append(rank)
    for name, own in ranks.items():
        inside = np.mean([16 <= rank < 84 for rank in own])
        report(
            f"uniform ranks, p-value: {name}",
            uniformity(own, BINS),
            at_least=FALSE_ALARMS / len(ranks),
            detail=f"central 68% holds the truth in {inside:.1%}",
        )
    effective, r_hat, divergences = np.transpose(checks)
    report("median of the least effective sample size", np.median(effective))
    report("mocks with R-hat above 1.1, all kept", (r_hat > 1.1).sum())
    report("mocks with a divergence, all kept", (divergences > 0).sum())
    report("divergences in all of them", divergences.sum(), detail=f"at most {divergences.max():g}")
    if args.picture:
        save(picture(ranks, args.mocks), args.picture)


if __name__ == "__main__":
    main()
