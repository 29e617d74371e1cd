"""This checkout against release 0.1.0, in turns: a solve, the deviance, and each command."""

import compileall
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measure import COMMAND, FITS, MICRO, report, run

RELEASE = "4532147fc078b8f0f8463844ecf634e66044d61e"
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
        trees = [ROOT, scratch / "release"]
        for tree in trees:
            compileall.compile_dir(tree / "uhecr_jax", quiet=1)

        def command(words: tuple, is_first: bool, tree: Path) -> float:
            cache, out = (scratch / f"{each}-{trees.index(tree)}" for each in ("cache", "out"))
            for folder in [out, cache] if is_first else [out]:
                shutil.rmtree(folder, ignore_errors=True)
            return run([*COMMAND, *words, "--out", out], cache).seconds

        def printed(script: str, argument: object, _: Path) -> float:
            # The release finds its own module where the loop's script looks for the moved one.
            code = "import sys, uhecr_jax.cache as c; sys.modules['uhecr_jax.support.cache'] = c"
            paths = {"PYTHONPATH": str(ROOT / "benchmarks"), "UHECR_JAX_CACHE": str(scratch)}
            python = [sys.executable, "-c", code + script, str(argument)]
            return float(subprocess.check_output(python, env=os.environ | paths))

        fit, sample = (("fit", FITS / "auger.toml"), ("sample", FITS / "auger.toml"))
        scan = "scan", FITS / "auger_scan_3d.toml"
        for work in (
            ("one psb + EBL solve, ms", partial(printed, SOLVE, ""), 3, 2),
            ("the standard deviance in a loop, µs", partial(printed, LOOP, fit[1]), 2, None),
            ("MICRO's deviance in a loop, µs", partial(printed, LOOP, MICRO), 3, 3),
            ("the first fit, s", partial(command, fit, True), 2, 2),
            ("a repeated fit, s", partial(command, fit, False), 3, None),
            ("the scan of 301,401 points, s", partial(command, scan, False), 2, 2.5),
            ("the first sample, s", partial(command, sample, True), 1, 2),
            ("a repeated sample, s", partial(command, sample, False), 2, 2),
        ):
            compare(trees, *work)
        results = (json.loads((scratch / f"out-{i}/result.json").read_text()) for i in (0, 1))
        own, released = (result["ess_bulk_min"] for result in results)
        detail = f"{own:.0f} and {released:.0f}"
        report("effective draws over the release's", own / released, at_least=0.9, detail=detail)
        os.chdir(ROOT)


if __name__ == "__main__":
    main()
