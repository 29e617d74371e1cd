"""Small models and comparisons that several test modules use."""

import re
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import uhecr_jax as uj
from uhecr_jax.observables.flux import MASS_GROUPS
from uhecr_jax.physics.nuclei import BY_MASS

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
COARSE = uj.Resolution(cell_width=0.2, nodes=2, steps=24)
EDGES = np.linspace(18.0, 20.0, 11)
SHAPE = {"gamma": 2.0, "lg_rigidity_cutoff": 19.23, "fractions": {"H": 0.3, "N": 0.7}}


def population(name="a", **changes):
    return uj.Population(name, **SHAPE | changes)


def terms_of(data, ranges=None, shifts=None):
    """Return the terms for a model of nuclei up to iron."""
    model = uj.Model(population(), resolution=COARSE, lazy=True)
    return [dataset.term(model, ranges or {}, shifts or {}) for dataset in data.datasets]


def with_source(model, *sources):
    """Return the model with other sources, on the same tables."""
    return eqx.tree_at(lambda tree: tree.populations, model, sources)


def heavy_folder(folder):
    """Write made-up totals beyond iron: giant resonances that fill the sum rule."""
    energy, rows = np.geomspace(5, 200, 81), []
    for mass, charge in (BY_MASS[mass] for mass in range(57, 209)):
        peak, height = 80 / mass ** (1 / 3), 60 * charge * (mass - charge) / mass / (2.5 * np.pi)
        sigma = height / (1 + ((energy**2 - peak**2) / (5 * energy)) ** 2) + mass / 12 * (
            energy > 25
        )
        rows.append([charge, mass - charge, *sigma])
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "eps.txt", energy)
    np.savetxt(folder / "xs_pd_sum.txt", rows, fmt="%.6g")
    return folder


def central_difference(function, value, step):
    return (function(value + step) - function(value - step)) / (2 * step)


def read_reference(path):
    names, *rows = (
        line for line in Path(path).read_text().splitlines() if not line.startswith("#")
    )
    return dict(zip(names.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))


def by_group(columns, prefix="flux"):
    """Sum columns such as flux_A4 or flux_A2_4 into the five mass groups."""
    groups = np.zeros((len(MASS_GROUPS), len(columns["lg_e_low"])))
    for name in columns:
        if name.startswith(f"{prefix}_A"):
            mass = int(name.removeprefix(f"{prefix}_A").partition("_")[0])
            groups[[low <= mass <= high for low, high in MASS_GROUPS].index(True)] += columns[name]
    return groups


def judged_bins(reference):
    """Return where each mass group holds 2% of a flux that is above 0.1% of its peak in E³J."""
    weighted = reference["flux"] * 1000 ** reference["lg_e_low"]
    return (by_group(reference) >= 0.02 * reference["flux"]) & (weighted >= 1e-3 * weighted.max())


def assert_matches_reference(groups, reference, tolerance):
    expected, lg_energy, judged = by_group(reference), reference["lg_e_low"], judged_bins(reference)
    allowed = np.full_like(expected, tolerance)
    allowed[0] = np.maximum(tolerance, np.where(lg_energy < 19.3, 0.03, 0.15))  # pion models differ
    allowed = allowed * expected + 3 * by_group(reference, "error")
    assert judged.sum() >= 15
    np.testing.assert_array_less(abs(groups - expected)[judged], allowed[judged])


def assert_nuclei_match(groups, reference, tolerance):
    judged = judged_bins(reference)[1:]
    assert judged.sum() >= 10
    np.testing.assert_allclose(groups[1:][judged], by_group(reference)[1:][judged], rtol=tolerance)


def assert_lowers_for_cuda(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.dot_general" in text
    assert not re.search(
        r"callback|stablehlo\.(send|recv|infeed|outfeed)", re.sub(r"loc\(.*", "", text)
    )
