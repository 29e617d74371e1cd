"""What the benchmarks share. Each prints ratios measured in one run, beside their targets."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

FITS = Path(__file__).parent.parent / "fits"
MICRO = FITS.parent.parent / "shared" / "reference" / "micro.toml"  # its data may not be bundled
COMMAND = [sys.executable, "-m", "uhecr_jax"]
BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024  # of a peak of resident memory


class Usage(NamedTuple):
    seconds: float
    gigabytes: float  # the peak resident memory


def has_micro() -> bool:
    """Return whether MICRO's example is at hand, and say so if it is not."""
    if not MICRO.is_file():
        print(f"MICRO's model is left out: there is no {MICRO}.", flush=True)
    return MICRO.is_file()


def seconds(function: Callable[[], Any], repeats: int = 7) -> float:
    """Return the shortest time of several calls, after one that compiles."""
    import jax

    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return min(times[1:])


def run(command: Sequence[Any], cache: Path | None = None) -> Usage:
    """Run a command to its end, with its own cache folder, and return what it used."""
    environment = os.environ | ({"UHECR_JAX_CACHE": str(cache)} if cache else {})
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), env=environment, stdout=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return Usage(time.perf_counter() - start, usage.ru_maxrss * BYTES_PER_UNIT / 1e9)


def report(
    what: str,
    value: float,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    detail: str = "",
) -> None:
    """Print one figure, its target if it has one, and the times behind it."""
    verdict = ""
    if at_least is not None:
        verdict = f"at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:<58} {value:9.3g}  {verdict:<20} {detail}".rstrip(), flush=True)
