"""Every feature through its command and through Python: small and large, first and repeated.

Each first run is a new process with an empty cache. A command is repeated with the cache that it
left, and Python by a second call. Usage: python benchmarks/features.py [WORD ...], which keeps the
rows whose name has one of these words.
"""

import compileall
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measure import COMMAND, FITS, run

import uhecr_jax as uj

EDGES = np.linspace(18.0, 20.5, 26)
IN_PYTHON = "--in-python"


class Feature(NamedTuple):
    """`call` gets the loaded `analysis`, which is a file in fits/ with some `changes`.

    The longest features have none, since Python would only repeat their command's time.
    """

    command: str
    call: Callable[[Any], Any] | None
    analysis: str = ""
    changes: dict[str, Any] | None = None


def fit(analysis: Any) -> Any:
    return uj.fit(analysis.likelihood(), analysis.settings.fit.starts)


def fit_and_test(analysis: Any) -> Any:
    likelihood = analysis.likelihood()
    best = uj.fit(likelihood, analysis.settings.fit.starts).best
    return uj.isotropy_test(likelihood, best.values)


def profile_and_mocks(analysis: Any) -> Any:
    found = uj.fit(likelihood := analysis.likelihood())
    return uj.profile_intervals(likelihood, found), uj.goodness_of_fit(likelihood, found, 200)


def sample(analysis: Any) -> Any:
    return uj.sample(likelihood := analysis.likelihood(), uj.fit(likelihood))


def flux(analysis: Any) -> Any:
    return uj.flux(analysis.model(18.0), EDGES)


def secondaries(analysis: Any) -> Any:
    model = analysis.model(16.0)
    return uj.neutrino_flux(model, EDGES - 2), uj.photon_flux(model, np.linspace(8, 20, 49))


def event(analysis: Any) -> Any:
    return uj.event_origin(analysis.model(19.0, lazy=True), 150.0, 20.0)


def simulate(analysis: Any) -> Any:
    return uj.simulate(analysis.likelihood(), {})


def write_lists(folder: Path) -> None:
    for name, count in (("few", 50), ("many", 50_000)):
        ra, sine, volume, weight = np.random.default_rng(0).random((4, count))
        rows = np.column_stack([360 * ra, np.degrees(np.arcsin(2 * sine - 1)), 2 + 200 * volume])
        heading = "ra dec distance[Mpc] flux"
        np.savetxt(folder / f"{name}.txt", np.c_[rows, weight], "%.5f", header=heading)


SMALL, EVENT = "auger_jcap2017", "event --energy 150 --error 20"
FINE = {"resolution": {"cell_width": 0.05, "steps": 200}}
FEATURES = {
    "a catalogue of 50": Feature(
        "data few.txt --kind catalogue", lambda _: uj.load_catalogue("few.txt")
    ),
    "a catalogue of 50,000": Feature(
        "data many.txt --kind catalogue", lambda _: uj.load_catalogue("many.txt")
    ),
    "spectrum": Feature("spectrum", flux, SMALL),
    "spectrum, isotopes on a fine grid": Feature("spectrum", flux, "auger_isotopes", FINE),
    "neutrinos and photons": Feature("spectrum --neutrinos --photons", secondaries, SMALL),
    "10,000 realisations": Feature(
        "spectrum --realisations 10000",
        lambda analysis: uj.realisations(analysis.model(18.0), EDGES, 10_000),
        "auger",
        {"nuclei.source_density": 1e-4},
    ),
    "lengths": Feature("lengths", lambda a: uj.lengths(a.parts["propagation"], "Fe", EDGES), SMALL),
    "event": Feature(EVENT, event, SMALL),
    "event, with a catalogue": Feature(EVENT, event, "auger_starbursts"),
    "event, through eight fields": Feature(f"{EVENT} --ra 10 --dec -30 --all-fields", None, SMALL),
    "simulate": Feature("simulate", simulate, SMALL),
    "fit": Feature("fit", fit, SMALL),
    "fit, profiles and 200 mocks": Feature("fit --profile --mocks 200", profile_and_mocks, SMALL),
    "fit, messengers": Feature("fit", fit, "auger_messengers"),
    "fit, environment": Feature("fit", fit, "auger_environment"),
    "fit, sky": Feature("fit", fit_and_test, "auger_starbursts"),
    "fit, sky behind the Galaxy": Feature("fit", None, "auger_starbursts_galaxy"),
    "fit, horizon": Feature("fit", None, "auger_horizon"),
    "sample": Feature("sample", sample, SMALL),
    "scan of 1,886 points": Feature("scan", lambda analysis: uj.scan_analysis(analysis), "auger"),
    "scan of 301,401 points": Feature("scan", None, "auger_scan_3d"),
    "paper": Feature("paper", None),
}


def in_python(name: str) -> None:
    """Call a feature twice, and write the seconds of the second call."""
    import jax

    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    for _ in range(2):
        start = time.perf_counter()
        analysis = FEATURES[name].analysis and uj.Analysis.load("analysis.toml")
        jax.block_until_ready(FEATURES[name].call(analysis))
    Path("repeated").write_text(str(time.perf_counter() - start))


def measured(name: str, folder: Path) -> list[str]:
    """Return a row's cells: first, repeated and GB, of the command and then of Python."""
    feature = FEATURES[name]
    words = feature.command.split()
    if feature.analysis:
        analysis = uj.Analysis.load(FITS / f"{feature.analysis}.toml")
        Path("analysis.toml").write_text(analysis.with_values(feature.changes or {}).to_toml())
        words.insert(1, "analysis.toml")
    # Each has a folder of its own, or a scan would go on from the first one's chunks.
    outs = (["--out", folder / out] * (words[0] != "data") for out in ("first", "again"))
    first, again = (run([*COMMAND, *words, *out], folder / "cache") for out in outs)
    figures = [first.seconds, again.seconds, max(first.gigabytes, again.gigabytes)]
    if feature.call:
        both = run([sys.executable, Path(__file__), IN_PYTHON, name], folder / "empty")
        repeated = float(Path("repeated").read_text())
        figures += [both.seconds - repeated, repeated, both.gigabytes]
    return [f"{float(f'{figure:.2g}'):g}" for figure in figures] + [""] * (6 - len(figures))


def main() -> None:
    from uhecr_jax.storage.downloads import data_directory

    compileall.compile_dir(Path(uj.__file__).parent, quiet=1)  # as an installer does
    os.environ["UHECR_JAX_DATA"] = str(data_directory())  # which an empty cache must not lose
    imports = [run([sys.executable, "-c", "import jax, matplotlib.pyplot"]) for _ in range(3)]
    print(f"Importing JAX and Matplotlib takes {min(imports).seconds:.1f} s.\n")
    print("| feature | command: first, s | repeated | GB | Python: first, s | repeated | GB |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as inputs:
        os.chdir(inputs)
        write_lists(Path(inputs))
        for name in FEATURES:
            if any(word in name for word in sys.argv[1:] or [""]):
                with tempfile.TemporaryDirectory() as folder:
                    print("|", " | ".join([name, *measured(name, Path(folder))]), "|", flush=True)
        os.chdir(FITS)


if __name__ == "__main__":
    in_python(sys.argv[2]) if sys.argv[1:2] == [IN_PYTHON] else main()
