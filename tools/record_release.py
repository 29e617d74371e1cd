"""Record what a release stores, so that every later one is tested to open it.

Run it in a checkout of that release, with this checkout's folder for the records:

    PYTHONPATH=. python PATH/tools/record_release.py PATH/tests/released
"""

import shutil
import sys
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import jax

import uhecr_jax as uj
from uhecr_jax.cli.main import main

AXES = {"nuclei.gamma": [0.0, 0.5, 1.0, 1.5], "nuclei.lg_rigidity_cutoff": [18.4, 18.6, 18.8]}
SMALL = {
    "resolution": {"cell_width": 0.2, "nodes": 3, "steps": 24},
    "fit.sensitivities": {},
    "scan": {"axes": AXES, "chunk_size": 3},
    "sample": {"chains": 2, "warmup": 100, "draws": 50},
    "data.terms": [{"model": "MeanLnA", "name": "mass", "observed": 2.9, "error": 0.3}],
}
PLUGIN = '''"""A user's own term."""

import numpy as np

import uhecr_jax as uj


class MeanLnA(uj.GaussianTerm):
    def sums(self):
        return [uj.flux_sum(19.6, weight=np.log), uj.flux_sum(19.6)]

    def expected(self, weighted, total):
        return weighted / total
'''
# Everything that can be left to a default is, since a later release may choose another.
DEFAULTS = """[resolution]
cell_width = 0.2
nodes = 3
steps = 24

[[population]]
name = "protons"
gamma = 2.3
lg_rigidity_cutoff = 20.5
fractions = { H = 1.0 }
emissivity = 1e45

[data]
spectrum = "ta-2017"
photons = ["auger-2024"]
lg_energy_min = 19.0

[fit]
free = ["protons.gamma", "protons.emissivity"]
starts = 4
sensitivities = {}
"""


def stop_at(limit: int):
    def progress(done: int, *_: int) -> None:
        if done >= limit:
            raise KeyboardInterrupt

    return progress


def record_results(standard: Path) -> None:
    """Write each kind of result, whole and half done, into the present folder."""
    Path("plugin.py").write_text(PLUGIN)
    Path("defaults.toml").write_text(DEFAULTS)
    analysis = uj.Analysis.load(standard, ["plugin.py"]).with_values(SMALL)
    Path("analysis.toml").write_text(analysis.to_toml())
    for command in ("fit", "simulate", "sample", "scan"):
        main([command, "analysis.toml", "--plugin", "plugin.py", "--out", command])
    main(["fit", "defaults.toml", "--out", "fit-of-defaults"])
    for picture in [*Path().glob("*/*.png"), *Path().glob("*/*-curves.ecsv")]:
        picture.unlink()
    likelihood, halfway = analysis.likelihood(), stop_at(6)
    with suppress(KeyboardInterrupt):
        uj.scan_analysis(analysis, folder="half-scan", progress=halfway)
    with suppress(KeyboardInterrupt):
        uj.scan(likelihood, AXES, folder="half-python-scan", chunk_size=3, progress=halfway)
    with suppress(KeyboardInterrupt):
        checkpoint = "half-sample/checkpoint.npz"
        uj.sample(likelihood, **SMALL["sample"], checkpoint=checkpoint, progress=stop_at(125))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    standard = Path("fits/auger.toml").resolve()
    folder = Path(sys.argv[1]).resolve() / uj.__version__
    # A result holds its plugin's path, which should not be that of anyone's checkout.
    with TemporaryDirectory(prefix="uhecr-jax-") as neutral, chdir(neutral):
        record_results(standard)
        shutil.copytree(neutral, folder, ignore=shutil.ignore_patterns("__pycache__"))
