"""The evidence of the standard analysis, against dynesty's nested sampling with the same priors."""

import tempfile
import time
from pathlib import Path

import dynesty
import jax
import numpy as np
from measure import COMMAND, FITS, report, run

import uhecr_jax as uj

LIVE_POINTS = 2000


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        out, cache = Path(name, "out"), Path(name, "cache")
        command = [*COMMAND, "sample", FITS / "auger.toml", "--out", out, "--overwrite"]
        for when in ("first", "repeated"):
            whole, result = run(command, cache).seconds, uj.load_result(out)
            seconds = result.record["log_evidence_seconds"]
            what = f"the evidence over the rest of `sample`, {when}"
            report(
                what,
                seconds / (whole - seconds),
                at_most=1 / 3,
                detail=f"{seconds:.1f} s of {whole:.1f}",
            )
        jax.config.update("jax_enable_x64", True)
        flat = uj.Flat(result.analysis.likelihood(cache))
    start = time.perf_counter()
    sampler = dynesty.NestedSampler(
        flat.ln_likelihood,
        flat.prior_transform,
        len(flat.names),
        nlive=LIVE_POINTS,
        sample="rslice",
        rstate=np.random.default_rng(0),
    )
    sampler.run_nested(print_progress=False)
    theirs, error = sampler.results.logz[-1], sampler.results.logzerr[-1]
    detail = (
        f"{result.log_evidence:.3f} ± {result.log_evidence_error:.3f}, and {theirs:.2f} ± "
        f"{error:.2f} in {time.perf_counter() - start:.0f} s"
    )
    gap = abs(result.log_evidence - theirs)
    report("ln(evidence): the difference from dynesty's", gap, at_most=0.3, detail=detail)


if __name__ == "__main__":
    main()
