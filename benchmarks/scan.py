"""The 61 × 61 × 81 scan: against iminuit on NumPy, and its memory, cores and batches."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import jax
import numpy as np
import xarray as xr
from iminuit import Minuit
from measure import COMMAND, FITS, report, run, seconds

import uhecr_jax as uj
from uhecr_jax.physics.constants import LG_NUCLEON_MASS, LN10
from uhecr_jax.results.scan_plan import ScanPlan
from uhecr_jax.scanning.strips import solve_strip
from uhecr_jax.sources.source import EMISSIVITY_UNIT

FILE = FITS / "auger_scan_3d.toml"
MINUIT_POINTS, PROFILED_POINTS = 40, 2048
TURN = 2.0  # seconds


class NumPyDeviance:
    """The standard fit's deviance in plain NumPy, on the same response matrix."""

    def __init__(self, likelihood):
        response, (source,) = likelihood.observer, likelihood.model.populations
        self.matrix, self.grid = np.asarray(response.matrices[0][0]), response.grid
        self.lookback = likelihood.model.clock.lookback[list(response.epochs[0])]
        self.names, self.lg_above = source.nucleus_names, source.emissivity_above
        self.lg_charge = np.log10([each.charge for each in source.nuclei])[:, None]
        lg_mass = np.log10([each.mass for each in source.nuclei])[:, None] + LG_NUCLEON_MASS
        self.lg_energy = lg_mass + self.grid.lg_gamma.ravel()
        self.lg_first = lg_mass + self.grid.lg_edges[0]
        self.positions, self.shares = self.grid.positions, self.grid.shares
        self.polynomials = np.linalg.inv(np.vander(self.positions, increasing=True))
        nodes, weights = np.polynomial.legendre.leggauss(24)
        self.nodes, self.weights = (nodes + 1) / 2, weights / 2
        self.spectrum, self.xmax = jax.device_get(likelihood.terms)

    def injection(self, gamma, lg_cutoff):
        """Return each nucleus's spectrum on the grid at unit emissivity."""

        def shape(ln_x):
            return np.exp((1 - gamma) * ln_x + np.minimum(0, 1 - np.exp(ln_x)))

        lg_break, grid, power = self.lg_charge + lg_cutoff, self.grid, 0
        for low, high in (LN10 * (self.lg_above - lg_break), 0), (0, np.logaddexp(0, 4.1)):
            ln_x = low + (high - low) * self.nodes
            power = power + ((high - low) * self.weights * np.exp(ln_x) * shape(ln_x)).sum(-1)
        spectra = shape(LN10 * (self.lg_energy - lg_break)).reshape(-1, grid.nodes, grid.cells)
        cell, split = np.divmod((lg_break - self.lg_first) / grid.width, 1)  # holds the break
        points = np.hstack([split * self.positions, split + (1 - split) * self.positions])
        spans = np.hstack([split * self.shares, (1 - split) * self.shares])
        values = spans * shape(LN10 * grid.width * (points - split))
        moments = (values[..., None] * points[..., None] ** np.arange(grid.nodes)).sum(axis=1)
        projected = moments @ self.polynomials / self.shares
        spectra[np.arange(len(cell)), :, cell[:, 0].astype(int)] = projected
        return spectra.reshape(len(cell), -1) * EMISSIVITY_UNIT / (10**lg_break * power[:, None])

    def rows(self, point, emissivities):
        gamma, lg_cutoff, m = point
        injected = (emissivities[:, None] * self.injection(gamma, lg_cutoff)).ravel()
        by_epoch = self.matrix.reshape(-1, injected.size) @ injected
        return by_epoch.reshape(len(self.matrix), -1) @ np.exp(m * self.lookback)

    def of_rows(self, rows, shift):
        counts, xmax = self.spectrum.observed["spectrum"], self.xmax
        expected = self.spectrum.exposure * (np.maximum(rows[: len(counts)], 0) + 1e-12)
        poisson = expected - counts + counts * np.log(np.maximum(counts, 1e-9) / expected)
        flux, *sums = rows[len(counts) :].reshape(3, -1)
        first, second = (
            (each + 1e-12 * np.log(56) ** power) / (np.maximum(flux, 0) + 1e-12)
            for power, each in enumerate(sums, start=1)
        )
        x0, d, xi, delta, p0, p1, p2, a0, a1, b = xmax.hadronic.coefficients
        x = xmax.lg_energy - 19
        f = xi - d / LN10 + delta * x
        showers = (p0 + p1 * x + p2 * x**2) * (1 + (a0 + a1 * x) * first + b * second)
        predicted = {
            "xmax_mean": x0 + d * x + f * first - shift * xmax.systematic,
            "xmax_width": np.sqrt(np.maximum(showers + f**2 * (second - first**2), 1)),
        }
        pulls = ((predicted[key] - xmax.observed[key]) / xmax.errors_low[key] for key in predicted)
        return 2 * poisson.sum() + sum(each @ each for each in pulls) + shift**2

    def at(self, point):
        """Return the deviance as a function of the five emissivities and the shift."""
        return lambda x: self.of_rows(self.rows(point, x[:-1]), x[-1])

    def tabulated_at(self, point):
        """Return the same, with the response applied once for the point."""
        table = np.transpose([self.rows(point, unit) for unit in np.eye(len(self.names))])
        return lambda x: self.of_rows(table @ x[:-1], x[-1])


def migrad(function):
    """Return the minimum from a single start."""
    minuit = Minuit(function, [1.0] * 5 + [0.0])
    minuit.limits = [(0, None)] * 5 + [(-6, 6)]
    return minuit.migrad().fval


def scan(file, out, cache):
    return run([*COMMAND, "scan", file, "--out", out], cache)


def compare_cores(folder, cache):
    """Run the whole grid on one core and on two, in short turns, as the machine's speed drifts."""
    cores = sorted(os.sched_getaffinity(0))
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "UHECR_JAX_CACHE": str(cache)}

    def start(count, file, out):
        pinned = ["taskset", "--cpu-list", ",".join(map(str, cores[:count]))]
        command = [*pinned, *COMMAND, "scan", file, "--out", folder / f"{out}{count}"]
        return subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)

    for count in (1, 2):
        start(count, folder / "tenth.toml", "warm").wait()  # fills the cache
    running, spent, marks = {}, {1: 0.0, 2: 0.0}, {1: {}, 2: {}}
    while len(running) < 2 or any(child.poll() is None for child in running.values()):
        for count in spent:
            began = time.perf_counter()
            child = running[count] = running.get(count) or start(count, FILE, "cores")
            child.send_signal(signal.SIGCONT)
            with suppress(subprocess.TimeoutExpired):
                child.wait(TURN / count)  # so that both end at about the same time
            child.send_signal(signal.SIGSTOP)
            spent[count] += time.perf_counter() - began
            ends = (path.stem.split("-")[1] for path in folder.glob(f"cores{count}/chunks/[0-9]*"))
            marks[count].setdefault(max(map(int, ends), default=0), spent[count])
    if any(child.returncode for child in running.values()):
        raise RuntimeError("a scan failed")
    # From the first stored chunk to the last, which leaves out the imports and the picture.
    stored = (np.array([mark for mark in each.items() if mark[0]]) for each in marks.values())
    one, two = (np.divide(*np.ptp(each, axis=0)) for each in stored)
    detail = f"{two:.0f} and {one:.0f}"
    report("two cores over one, points per second", two / one, at_least=1.7, detail=detail)
    detail = f"{spent[1]:.0f} and {spent[2]:.0f} s"
    report("two cores over one, whole command", spent[1] / spent[2], detail=detail)


def time_commands(analysis, folder, cache):
    """Run the command before this process takes any device. Return the full grid's seconds."""
    axes = analysis.tables()["scan"]["axes"]
    axes["nuclei.evolution_index"]["points"] = 8
    tenth = folder / "tenth.toml"
    tenth.write_text(analysis.with_values({"scan.axes": axes}).to_toml())
    cold = scan(tenth, folder / "cold", cache)
    small = scan(tenth, folder / "small", cache)
    full = scan(FILE, folder / "full", cache)
    first = f"a first run, with nothing cached, adds {cold.seconds - small.seconds:.0f} s"
    report("301,401 points, whole command, seconds", full.seconds, at_most=120, detail=first)
    report("peak memory, GB", max(cold.gigabytes, full.gigabytes), at_most=2)
    sizes = f"{small.gigabytes:.2f} and {full.gigabytes:.2f} GB"
    growth = full.gigabytes / small.gigabytes
    report("peak memory, over that of a tenth of the grid", growth, at_most=1.1, detail=sizes)
    if shutil.which("taskset") and len(os.sched_getaffinity(0)) > 1:
        compare_cores(folder, cache)
    else:
        print("two cores over one: not measured, since this machine cannot pin a process to two")
    return full.seconds


def compare_with_minuit(likelihood, result, scan_seconds):
    plain, generator = NumPyDeviance(likelihood), np.random.default_rng(0)
    places = generator.integers(result["deviance"].shape, size=(MINUIT_POINTS, 3))
    found = [result.isel(dict(zip(result.dims, place, strict=True))) for place in places]
    points = [[float(each[name]) for name in result.dims] for each in found]
    for point, each in zip(points, found, strict=True):
        shares = [each[f"nuclei.fractions.{name}"] for name in plain.names]
        x = [*np.array(shares) * float(each["nuclei.emissivity"]) / 1e44]
        in_numpy = plain.at(point)(np.array([*x, each["systematics.xmax_shift"]]))
        np.testing.assert_allclose(in_numpy, each["deviance"], rtol=1e-6)  # it is the same deviance
    rate = result["deviance"].size / scan_seconds
    for what, deviance_at, target in (
        ("points per second, over iminuit on NumPy", plain.at, 100),
        ("the same, if NumPy applies the response once a point", plain.tabulated_at, None),
    ):
        start = time.perf_counter()
        minima = [migrad(deviance_at(point)) for point in points]
        theirs = len(points) / (time.perf_counter() - start)
        detail = f"{rate:.0f} for the whole command, {theirs:.1f} from a single start"
        report(what, rate / theirs, at_least=target, detail=detail)
    excess = max(float(each["deviance"]) - low for each, low in zip(found, minima, strict=True))
    report("the scan's greatest excess over iminuit's minimum", excess, at_most=0.1)


def profile_batches(plan, likelihood):
    """Compare batches with a compiled loop, and strips with single points, on one device."""
    job, middle = plan.job({}), plan.grid.size // 2
    profile, width = jax.device_put(job.profile), min(job.batch_size(), PROFILED_POINTS)
    points = plan.grid.coordinates(np.arange(middle, middle + PROFILED_POINTS))
    functions = {
        "gradient": (jax.grad(uj.Likelihood.deviance, argnums=1), likelihood),
        "point of the scan": (type(profile).__call__, profile),
    }

    @jax.jit(static_argnums=(0, 1))
    def mapped(function, batch, owner, points):
        return jax.lax.map(lambda point: function(owner, point), points, batch_size=batch)

    for what, (function, owner) in functions.items():
        calls = [partial(mapped, function, batch, owner, points) for batch in (None, width)]
        loop, batched = np.min([[seconds(call, 1) for call in calls] for _ in range(4)], axis=0)
        detail = f"{1e6 * batched / PROFILED_POINTS:.0f} and {1e6 * loop / PROFILED_POINTS:.0f} µs"
        report(f"time for a {what}, batches of {width} over a loop", batched / loop, detail=detail)
    first = job.strips.holding(np.array(middle))
    strips = job.strips.coordinates(plan.grid, np.arange(first, first + PROFILED_POINTS // 16))
    solved = mapped(solve_strip, width // job.strips.length, profile, strips)
    counts = [
        np.mean(each.evaluations) for each in (solved, mapped(function, width, owner, points))
    ]
    detail = f"{counts[0]:.1f} and {counts[1]:.1f}"
    report("evaluations a point, in strips over alone", counts[0] / counts[1], detail=detail)


def main():
    jax.config.update("jax_enable_x64", True)
    analysis = uj.Analysis.load(FILE)
    with tempfile.TemporaryDirectory() as temporary:
        folder, cache = Path(temporary), Path(temporary, "cache")
        scan_seconds = time_commands(analysis, folder, cache)
        print(f"devices: {jax.devices()[0].device_kind}")
        plan = ScanPlan(analysis, cache)
        likelihood = plan.freed.likelihood(cache)
        compare_with_minuit(likelihood, xr.load_dataset(folder / "full" / "scan.nc"), scan_seconds)
        profile_batches(plan, likelihood)


if __name__ == "__main__":
    main()
