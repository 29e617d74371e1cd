"""Names, units and numbers as people write them."""

import pytest
from astropy import units as u

from uhecr_jax.data.measurements import LnAMoments, Spectrum, XmaxMoments
from uhecr_jax.data.reader.cells import to_number
from uhecr_jax.data.reader.labels import names_for, recognise
from uhecr_jax.data.reader.units import parse_unit
from uhecr_jax.storage.text import plain


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("km⁻² sr⁻¹ yr⁻¹ eV⁻¹", "1 / (eV km2 sr yr)"),
        ("1/(EV.KM2.YR.SR)", "1 / (eV km2 sr yr)"),
        ("(GeV m^2 s sr)^-1", "1 / (GeV m2 s sr)"),
        ("eV^2/m^2/s/sr", "eV2 / (m2 s sr)"),
        ("eV**2 / m**2 s sr", "eV2 / (m2 s sr)"),
        ("10²⁴ eV² m^{-2} s^{-1} sr^{-1}", "1e24 eV2 / (m2 s sr)"),
        ("GeV^1.6 per cm2 sec sr", "GeV(8/5) / (cm2 s sr)"),
        ("gcm-2", "g / cm2"),
        ("eev", "EeV"),
        ("10^18 eV", "EeV"),
        ("log10(E/GeV)", "dex(GeV)"),
    ],
)
def test_units(text, unit):
    assert parse_unit(text) == u.Unit(unit)


@pytest.mark.parametrize("text", ["", "m", "1 / (eV km2 yr)", "eV)", "(eV", "furlong", "%"])
def test_what_is_not_one_of_our_units(text):
    assert parse_unit(text) is None


@pytest.mark.parametrize(
    ("labels", "roles"),
    [
        ("LGE|E3J|ERR+|ERR-", "lg_e flux flux_err_high flux_err_low"),
        ("E_min/GeV|E_max/GeV|dN/dE|dJ", "energy_low energy_high flux flux_err"),
        ("E (EeV)|E²·J(E)|stat|syst", "energy flux flux_err skip"),
        ("lg E|J|lower limit|upper limit", "lg_e flux flux_low flux_high"),
        ("lg E|J|σ|upper limit", "lg_e flux flux_err upper_limit"),
        ("lgE|⟨Xmax⟩|±|σ(Xmax)|±", "lg_e mean mean_err sigma sigma_err"),
        ("lgE|N|X_max|dXmax|RMS|dRMS", "lg_e skip mean mean_err sigma sigma_err"),
        ("lgE|mean|mean error|width|width error", "lg_e mean mean_err sigma sigma_err"),
        ("lgE|<ln A>|error|σ²(ln A)|error", "lg_e mean mean_err variance variance_err"),
    ],
)
def test_roles(labels, roles):
    header = recognise(plain(labels).split("|"))
    assert [column.role for column in header.columns] == roles.split()


@pytest.mark.parametrize(
    "label", ["J(>E)", "log10 J", "dJ/dlgE", "J * 1e20", "err [%]", "rel_err", "J_err_total"]
)
def test_a_label_that_says_more_than_is_understood_has_no_role(label):
    assert recognise(["lg_e", "flux", label]).columns[-1].role is None


@pytest.mark.parametrize("kind", [Spectrum, XmaxMoments, LnAMoments])
def test_each_name_that_a_message_offers_means_itself(kind):
    names = names_for(kind).split(", ")
    header = recognise(names)
    assert header.kind is kind
    assert [column.role for column in header.columns] == names


@pytest.mark.parametrize(
    ("cell", "marks", "value"),
    [
        ("3,79E-20", ",", 3.79e-20),
        ("3.79D-20", ".", 3.79e-20),
        ("3.79 × 10⁻²⁰", ".", 3.79e-20),
        ("−10.2", ".", -10.2),
        ("83,143", ".", 83143),
        ("83,143", ",", 83.143),
        ("83.143", ",", 83143),
        ("60 425,7", ",", 60425.7),
        ("1,060,425.7", ".", 1060425.7),
    ],
)
def test_numbers(cell, marks, value):
    assert to_number(plain(cell), set(marks)) == value
