"""Photon fields and evolutions in the layouts and units of their authors."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uhecr_jax as uj
from uhecr_jax.config.populations import read_evolution
from uhecr_jax.data.reader.physics_tables import read_photon_field
from uhecr_jax.physics.nuclei import nucleus
from uhecr_jax.physics.photon_fields import EBL_MODELS, ebl_model

LAYOUTS = Path(__file__).parents[1] / "data" / "layouts"
INTENSITY = {"density_unit": "nW / (m2 sr)"}


@pytest.mark.filterwarnings("ignore:.*stands for today")
@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("dominguez", "ebl_dominguez11.out", {}),
        ("saldana-lopez", "ebl_saldana21_comoving.txt", {}),
        ("finke2022", "EBL_nuInu_model_A_Finke2022.dat", INTENSITY),
        ("kneiske", "ebl_nuFnu_tanja.dat", INTENSITY),
        ("gilmore", "eblflux_fiducial.dat", {"density_unit": "erg / (s cm2 Angstrom sr)"}),
    ],
)
def test_an_authors_file_is_the_bundled_model(name, file, options):
    path = Path(str(files("ebltable") / "data" / file))
    own, bundled = (
        read_photon_field(path, 2.5, EBL_MODELS[name].comoving, **options),
        ebl_model(name),
    )
    assert_allclose(own.z, bundled.z, rtol=1e-6)
    assert_allclose(own.energy, bundled.energy, rtol=1e-6)
    assert_allclose(own.density, bundled.density, rtol=1e-6, atol=1e-18)  # its floor for 0


def test_a_matrix_that_states_everything():
    field = uj.Analysis.load(LAYOUTS / "ebl_matrix.toml").settings.propagation.build().ebl
    energy = 1.239842  # eV, of 1 µm
    per_cm3 = 4 * np.pi * 11e-9 / 2.99792458e8 / 1.602177e-19 / 1e6
    assert field.comoving
    assert_allclose(field.density[0, 1], per_cm3 / energy**2, rtol=1e-5)


def test_proper_or_comoving_is_asked_and_the_answer_is_kept(tmp_path):
    with pytest.raises(uj.InputError, match="proper or per comoving") as refusal:
        uj.Analysis.load(LAYOUTS / "ebl_own_units.toml").settings.propagation.build()
    line = next(each for each in str(refusal.value).splitlines() if "ebl = {" in each)
    text = (LAYOUTS / "ebl_own_units.toml").read_text()
    answer = line.replace("TRUE_OR_FALSE", "false")
    (tmp_path / "a.toml").write_text(text.replace('ebl = "ebl_own_units.txt"', answer))
    field = uj.Analysis.load(tmp_path / "a.toml").settings.propagation.build().ebl
    assert not field.comoving
    assert_allclose(field.density, [[100, 1e-6], [800, 4e-5]], rtol=1e-12)


@pytest.mark.parametrize(
    ("labels", "energy", "density"),
    [
        ("z, E [meV], n [1/(meV cm3)]", lambda e: 1e3 * e, lambda e: 1e-3),
        ("z, E [MeV], n [cm^-3 MeV^-1]", lambda e: 1e-6 * e, lambda e: 1e6),
        ("redshift, eps [J], n [1/m3/J]", lambda e: 1.602177e-19 * e, lambda e: 6.241509e24),
        ("z, nu [Hz], eps n [cm-3]", lambda e: 2.417989e14 * e, lambda e: e),
        ("z, lambda [nm], u [eV/cm3]", lambda e: 1239.842 / e, lambda e: e**2),
        ("E in eV, n in photons / (eV cm3)\n# z E n", lambda e: e, lambda e: 1),
    ],
)
def test_a_list_in_any_units(tmp_path, labels, energy, density):
    rows = [(z, energy(e), (z + 2) * density(e)) for e in (0.01, 3) for z in (0, 3)]
    np.savetxt(tmp_path / "t", rows, delimiter=", ", header=f"proper\n{labels}".replace("# ", ""))
    field = read_photon_field(tmp_path / "t", 2.5)
    assert_allclose(field.energy, [0.01, 3], rtol=1e-6)
    assert_allclose(field.density, [[2, 2], [5, 5]], rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0.001 100\n0 10 1\n3 0.001 100\n3 10 1\n", "no photon field is found"),
        ("# proper\n0 0 3\n1 10 10\n100 10 10\n", "one clear energy_unit"),
        ("# not comoving; [um], [nW/m2/sr]\n0 0 3\n1 10 10\n100 10 10\n", "proper or per comoving"),
        ("# proper; [TeV], [nW/m2/sr]\n0 0 3\n1 10 10\n100 10 10\n", "far from any background"),
        ("# proper; [um], [nW/m2/sr]\n0 0 3\n1 10 -1\n100 10 10\n", "line 3: column 3 is -1"),
        ("# proper\nz E[eV] log_n[1/eV/cm3]\n0 1 1\n0 2 1\n3 1 1\n3 2 1\n", "logarithms"),
    ],
)
def test_a_photon_field_that_cannot_be_read(tmp_path, text, message):
    (tmp_path / "t").write_text(text)
    with pytest.raises(uj.InputError, match=message):
        read_photon_field(tmp_path / "t", 2.5)


@pytest.mark.parametrize("labels", ["z sfrd", "# redshift  SFRD [Msun / yr / Mpc3]"])
def test_an_evolution_under_its_own_name(tmp_path, labels):
    (tmp_path / "t").write_text(f"{labels}\n0 0.015\n3 0.1\n")
    with pytest.warns(UserWarning, match="not rescaled"):
        assert read_evolution(tmp_path / "t", 2.5).factor == (0.015, 0.1)


@pytest.mark.parametrize("name", ["Bi", "pb-210", "U", "uranium", "Fe-580"])
def test_a_heavy_nucleus_is_not_a_misspelt_light_one(name):
    with pytest.raises(uj.InputError, match="heavier than Pb-208"):
        nucleus(name)


def test_a_nucleus_in_words():
    with pytest.raises(uj.InputError, match='mean "Fe"'):
        nucleus("iron")
