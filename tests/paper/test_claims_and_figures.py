from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.image import imread

import uhecr_jax as uj
from uhecr_jax.cli.arguments import parser
from uhecr_jax.cli.commands import paper
from uhecr_jax.paper.claims.claim import agree, exceed

# docs/paper.md says why each of these fails.
FALSE_CLAIMS = {
    "combined and CKE agree for secondaries above Gamma_c": 36.6,
    "combined and CKE agree for secondaries above Gamma = 1e10": 1.117,
    "the explosive approximation agrees with the full combined method": 2.56,
    "combined: secondary He-4 peaks at Gamma_c of its parent": 1.58e9,
    "CKE: the secondaries peak at Gamma_c of their parents": 85.5,
}

pytestmark = pytest.mark.slow


def run(out: Path, *options: str) -> int:
    return paper.run(parser().parse_args(["paper", "--out", str(out), *options]))


@pytest.fixture(scope="module")
def out(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("uhecr_jax.paper.study.Study", lambda: study)
        assert run(folder) == 0
    return folder


def test_every_claim_holds_but_the_known_ones(out):
    table = Table.read(out / "claims.ecsv")
    assert table.colnames[:4] == ["claim", "paper", "computed", "holds"]
    assert table.meta["format_version"] == 1
    assert len(set(table["claim"])) == 40
    false = {row["claim"]: row["computed"] for row in table if not row["holds"]}
    assert false == pytest.approx(FALSE_CLAIMS, rel=0.07)


def test_the_trajectory_of_figure_6_is_that_of_an_independent_calculation(study):
    path = study.trajectory(24, 3e17)
    np.testing.assert_allclose([path.z_next, path.z_generation], [5.54, 5.55], rtol=1e-3)


def test_a_number_that_is_missing_never_holds():
    assert not agree("", [[1.0, np.nan]]).holds
    assert not exceed("", 1.0, [[2.0, np.nan]]).holds


def test_all_figures_are_drawn(out):
    pictures = sorted(out.glob("*.png"))
    assert [path.name for path in pictures] == [f"figure{n:02}.png" for n in range(1, 19)]
    for path in pictures:
        assert (np.ptp(imread(path)[..., :3], axis=-1) > 0.3).sum() > 500, (
            f"no curve in {path.name}"
        )


def test_figure_18_passes_through_the_data(study):
    spectrum = uj.load_spectrum("auger-2020")
    energy, flux = uj.paper_figure(18, study, spectrum).axes[0].lines[0].get_data()
    near = spectrum.above(19.2)
    centre = 10 ** ((near.lg_e_low[0] + near.lg_e_high[0]) / 2)
    np.testing.assert_allclose(np.interp(centre, energy, flux), centre**3 * near.flux[0], rtol=0.15)


def test_a_spectrum_that_ends_too_low_is_refused_before_any_work(tmp_path):
    file = tmp_path / "low.txt"
    file.write_text("18.05 3e-17 1e-18\n18.15 1.5e-17 6e-19\n18.25 7e-18 3e-19\n")
    hints = "--columns", "lg_e,flux,flux_err", "--flux-unit", "1 / (eV km2 sr yr)"
    with pytest.raises(uj.InputError, match="reaches higher"):
        run(tmp_path / "out", "--spectrum", str(file), *hints, "--energy-unit", "eV")
    assert not (tmp_path / "out").exists()
