"""This checkout against release 0.2.0, in turns: a solve, a response, the deviance and commands."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measure import COMMAND, FITS, MICRO, has_micro, report, run

from uhecr_jax.storage.downloads import data_directory

RELEASE = "c3ad12206b1e9157e333c1116aec830e4ee118d8"
ROOT = FITS.parent
LOOP = """
from deviance import in_a_loop
print(1e6 * in_a_loop(sys.argv[1])[1])
"""
SOLVE = """
import jax, uhecr_jax as uj
from measure import FITS, seconds
jax.config.update("jax_enable_x64", True)
model, solve = uj.Analysis.load(FITS / "auger.toml").model(18.0), jax.jit(uj.Model.density)
print(1e3 * seconds(lambda: solve(model), repeats=30))
"""
RESPONSE = """
from response import standard_response
print(1e3 * standard_response())
"""


def compare(
    trees: list[Path], what: str, measure: Callable[[Path], float], turns: int, target: float | None
) -> None:
    """Report the release's least time over that of this checkout."""
    figures: dict[Path, list[float]] = {tree: [] for tree in trees}
    for turn in range(turns):
        for tree in trees[:: (-1) ** turn]:
            os.chdir(tree)  # `python -m` and `python -c` import from the present folder
            figures[tree].append(measure(tree))
    own, released = (min(figures[tree]) for tree in trees)
    detail = f"{released:.3g} and {own:.3g}"
    report(f"speed-up of {what}", released / own, at_least=target, detail=detail)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch, archive = Path(name), ["git", "-C", ROOT, "archive", RELEASE, "uhecr_jax"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(archive))) as files:
            files.extractall(scratch / "release", filter="data")
        os.environ["UHECR_JAX_DATA"] = str(data_directory())  # which an empty cache must not lose
        trees, peaks = [ROOT, scratch / "release"], []
        for tree in trees:
            compileall.compile_dir(tree / "uhecr_jax", quiet=1)

        def command(words: tuple, is_first: bool, tree: Path) -> float:
            cache, out = (scratch / f"{each}-{trees.index(tree)}" for each in ("cache", "out"))
            for folder in [out, cache] if is_first else [out]:
                shutil.rmtree(folder, ignore_errors=True)
            usage = run([*COMMAND, *words, "--out", out], cache)
            if tree == ROOT:
                peaks.append(usage.gigabytes)
            return usage.seconds

        def printed(script: str, argument: object, _: Path) -> float:
            paths = {"PYTHONPATH": str(ROOT / "benchmarks"), "UHECR_JAX_CACHE": str(scratch)}
            python = [sys.executable, "-W", "ignore", "-c", "import sys" + script, str(argument)]
            return float(subprocess.check_output(python, env=os.environ | paths))

        fit, horizon = (("fit", FITS / name) for name in ("auger.toml", "auger_horizon.toml"))
        scan = "scan", FITS / "auger_scan_3d.toml"
        if has_micro():
            compare(trees, "MICRO's deviance in a loop, µs", partial(printed, LOOP, MICRO), 2, 2.3)
        for work in (
            ("one psb + EBL solve, ms", partial(printed, SOLVE, ""), 1, None),
            ("a response of 44 rows, ms", partial(printed, RESPONSE, ""), 2, 3),
            ("the first fit, s", partial(command, fit, True), 2, 1.4),
            ("a repeated fit, s", partial(command, fit, False), 2, None),
            ("the scan of 301,401 points, s", partial(command, scan, False), 2, 1.3),
            ("the horizon's first fit, s", partial(command, horizon, True), 1, 3),
            ("the horizon's repeated fit, s", partial(command, horizon, False), 1, 2),
        ):
            compare(trees, *work)
        report("the most memory of these commands, in GB", max(peaks), at_most=1.5)
        os.chdir(ROOT)


if __name__ == "__main__":
    main()
