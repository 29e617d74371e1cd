"""Whole commands, first and repeated, against importing their libraries; and their memory."""

import compileall
import os
import sys
import tempfile
from pathlib import Path

from measure import COMMAND, FITS, Usage, report, run

import uhecr_jax
from uhecr_jax.data.releases import DOWNLOADS
from uhecr_jax.physics.networks import crpropa
from uhecr_jax.storage.downloads import data_directory, fetch

STANDARD, ANKLE = "auger.toml", "auger_jcap2023.toml"
MEASURED_ELSEWHERE = "auger_horizon.toml", "auger_starbursts.toml"  # in released.py and sky.py
TEN_TIMES = "\n[resolution]\ncell_width = 0.01\nsteps = 720\n"
VARIANTS = (  # each with the analysis that it is set against, and its most first and repeated
    ("auger_free_physics.toml", STANDARD, (20, 20)),
    ("auger_isotopes.toml", STANDARD, (4, 1.2)),
    ("auger_messengers.toml", STANDARD, (3, None)),
    (ANKLE, STANDARD, (3, 3)),
    ("auger_environment.toml", ANKLE, (3, None)),
)


def first_and_repeated(analysis: str, runs: int = 3) -> tuple[Usage, float]:
    with tempfile.TemporaryDirectory() as name:
        command = [*COMMAND, "fit", FITS / analysis, "--out", name, "--overwrite"]
        first, *repeats = (run(command, Path(name) / "cache") for _ in range(runs))
    return first, min(each.seconds for each in repeats)


def peak_memory(analysis: Path) -> None:
    """Report that of a first run, which needs the most."""
    command = "fit" if "\n[fit]" in analysis.read_text(encoding="utf-8") else "spectrum"
    with tempfile.TemporaryDirectory() as name:
        usage = run([*COMMAND, command, analysis, "--out", Path(name, "out")], Path(name, "cache"))
    detail = f"`{command}` in {usage.seconds:.0f} s"
    report(f"{analysis.name}, peak memory in GB", usage.gigabytes, at_most=1.5, detail=detail)


def main() -> None:
    compileall.compile_dir(Path(uhecr_jax.__file__).parent, quiet=1)  # as an installer does
    imports = min(
        run([sys.executable, "-c", "import jax, optax, matplotlib.pyplot"]).seconds
        for _ in range(4)
    )
    first, repeated = first_and_repeated(STANDARD)
    report(
        "repeated fit over the imports",
        repeated / imports,
        at_most=4,
        detail=f"{repeated:.1f} s and {imports:.2f} s",
    )
    report(
        "first fit over the imports",
        first.seconds / imports,
        at_most=25,
        detail=f"{first.seconds:.1f} s",
    )
    report("first fit, peak memory in GB", first.gigabytes, at_most=1.5)
    os.environ["UHECR_JAX_DATA"] = str(data_directory())  # which an empty cache must not lose
    fetch(*DOWNLOADS.values(), *crpropa.DOWNLOADS)
    times = {STANDARD: (first.seconds, repeated)}
    for analysis, base, limits in VARIANTS:
        usage, again = first_and_repeated(analysis, runs=2)
        times[analysis] = usage.seconds, again
        for when, own, other, limit in zip(
            ("first", "repeated"), times[analysis], times[base], limits, strict=True
        ):
            report(
                f"{analysis} over {base}, {when}", own / other, at_most=limit, detail=f"{own:.1f} s"
            )
        report(f"{analysis}, peak memory in GB", usage.gigabytes, at_most=1.5)
    for path in sorted(FITS.glob("*.toml")):
        if path.name not in {*times, *MEASURED_ELSEWHERE}:
            peak_memory(path)
    with tempfile.TemporaryDirectory() as name:
        paper = run([*COMMAND, "paper", "--out", name], Path(name) / "cache")
        fine = Path(name, "fine.toml")
        fine.write_text((FITS / STANDARD).read_text() + TEN_TIMES)
        spectrum = run([*COMMAND, "spectrum", fine, "--out", Path(name, "fine")], Path(name))
    what, detail = "spectrum at ten times the cells and steps, GB", f"{spectrum.seconds:.0f} s"
    report(what, spectrum.gigabytes, at_most=3, detail=detail)
    report("paper, the first time, in seconds", paper.seconds, at_most=120)


if __name__ == "__main__":
    main()
