"""Whoever pastes what a refusal proposes ends with the right kind and values, or with nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uhecr_jax as uj
from uhecr_jax.data.measurements import labelled_kinds, poisson_errors
from uhecr_jax.data.reader.labels import RECOGNISED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)

APERTURE = 1e6 * 365.25 * 86400  # km² yr in m² s


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def errors_of(random, name, value, below, above):
    """Return the columns of two errors or two bounds, in either order."""
    pair = pick(
        random,
        {f"{name}_err_low": below, f"{name}_err_up": above},
        {f"{name}_err-": -below, f"{name}_err+": above},
        {f"{name}_min": value - below, f"{name}_max": value + above},
    )
    return dict(list(pair.items())[:: pick(random, 1, -1)])


def spectrum(random, lg_e):
    flux = random.uniform(4e37, 6e37, len(lg_e)) / 10 ** (3 * lg_e)
    counts = np.round(flux / flux[-1]) * pick(random, 1, 2, 30)
    below, above = (flux * error / counts for error in poisson_errors(counts))
    scale = pick(random, 1, 1 / APERTURE, 10 ** (3 * lg_e), 10 ** (3 * lg_e) / APERTURE)
    columns = {"flux": flux * scale}
    columns |= errors_of(random, "flux", flux * scale, below * scale, above * scale)
    columns = pick(random, {}, {"N": counts}, {"exposure": np.full(len(lg_e), 5333.3)}) | columns
    columns |= pick(random, {}, {"flux_sys": 0.3 * flux * scale})
    return columns, {"flux": flux, "flux_err_low": below, "flux_err_high": above}


def moments(random, lg_e, name, start, slope, error, second, around):
    rise = lg_e - lg_e[0]
    truth = {"mean": start + slope * rise + error * random.normal(size=len(lg_e))}
    truth["mean_err"] = error * 10 ** (rise / 2)
    systematic = 3.5 * error * (1 - 0.02 * rise)
    columns = {name: truth["mean"], f"{name}_stat": truth["mean_err"]}
    columns |= pick(
        random,
        {},
        {f"{name}_sys": systematic},
        {f"{name}_sys_up": systematic, f"{name}_sys_low": -1.1 * systematic},
    )
    if random.random() < 0.6:
        role, label = second
        truth[role] = columns[label] = around * random.permutation(np.linspace(0.7, 1.3, len(lg_e)))
        columns[f"{label}_stat"] = 1.8 * truth["mean_err"]
    return columns, truth


def xmax(random, lg_e):
    return moments(random, lg_e, "Xmax", random.uniform(650, 780), 30, 2, ("sigma", "RMS"), 45)


def ln_a(random, lg_e):
    return moments(random, lg_e, "lnA", random.uniform(0.5, 2.5), 1, 0.08, ("variance", "V"), 2)


def fractions(random, lg_e):
    groups = pick(random, ("H", "He", "N", "Fe"), ("H", "He", "N", "Si", "Fe"))
    shares = random.dirichlet(np.ones(len(groups)), len(lg_e))
    shares[0] = np.append(0.001, 0.999 * shares[0, 1:] / shares[0, 1:].sum())
    below, above = np.minimum(shares, 0.04), np.minimum(1 - shares, 0.06)
    columns, truth, seed = {}, {}, random.integers(1000)
    for n, group in enumerate(groups):
        sides = shares[:, n], below[:, n], above[:, n]
        columns |= {group: shares[:, n]} | errors_of(np.random.default_rng(seed), group, *sides)
        truth |= {
            group + end: v for end, v in zip(("", "_err_low", "_err_high"), sides, strict=True)
        }
    return columns, truth


def write_table(random, path, make, labels):
    lg_e = pick(random, 17.55, 18.05, 18.75) + 0.1 * np.arange(random.integers(4, 10))
    energies = pick(
        random,
        {"lgE": lg_e},
        {"lgE_min": lg_e - 0.05, "lgE_max": lg_e + 0.05},
        {"lgE": lg_e, "bin_width": np.full(len(lg_e), 0.1)},
        {"E": 10**lg_e},
        {
            "E": 10 ** (lg_e - 9),
            "dE_lo": 0.1087 * 10 ** (lg_e - 9),
            "dE_up": 0.122 * 10 ** (lg_e - 9),
        },
    )
    columns, truth = make(random, lg_e)
    columns, gap = energies | columns, pick(random, " ", ",", "\t", " ; ")
    names = {"known": list(columns), "unknown": [f"q{n}x" for n in range(len(columns))], "no": []}
    rows = [[f"{value:.8g}" for value in row] for row in zip(*columns.values(), strict=True)]
    path.write_text("\n".join(gap.join(row) for row in [names[labels], *rows]))
    return truth | {"lg_e_low": lg_e - 0.05}


MAKERS = {"spectrum": spectrum, "xmax": xmax, "ln-a": ln_a, "fractions": fractions}


def test_every_kind_that_is_guessed_is_tried():
    assert [labelled_kinds()[name] for name in MAKERS] == [*RECOGNISED]


@pytest.mark.parametrize("kind", MAKERS)
@seeded
@given(seed=st.integers(0, 2**31), labels=st.sampled_from(["known", "unknown", "no"]))
@pytest.mark.slow
def test_following_the_proposals(tmp_path_factory, follow, kind, seed, labels):
    path = tmp_path_factory.getbasetemp() / f"{kind}.txt"
    truth = write_table(np.random.default_rng(seed), path, MAKERS[kind], labels)
    try:
        measurement = follow(path)
    except uj.InputError as refusal:
        assert labels != "known" and "--kind KIND" in str(refusal)
        assert ("No header" in str(refusal)) == (labels == "no")
        measurement = follow(path, kind)
    assert type(measurement) is labelled_kinds()[kind]
    found = measurement.table_columns()
    assert {"sigma", "variance"} & set(found) <= set(truth)
    for name, values in truth.items():
        assert_allclose(found[name], values, rtol=1e-3, err_msg=name)
