"""One message asks for all that is open, and both of its lines work when pasted."""

import shlex
import tomllib

import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

import uhecr_jax as uj
from uhecr_jax.cli.arguments import parser
from uhecr_jax.cli.commands import data as command
from uhecr_jax.data.releases import load

pytestmark = pytest.mark.filterwarnings("ignore:.*(no unit of energy|not read as a row)")

CUBED = "11.22 1.790e24 1e23\n14.13 1.786e24 1e23\n17.78 1.782e24 1e23\n"
COUNTS = "19.05 518\n19.15 326\n19.25 205\n"
FLUX = ("flux", [4e-20, 2e-20, 1e-20])
OPEN_FILES = {
    "no header": (CUBED, None, FLUX),
    "no units": ("E E3J err\n" + CUBED, None, FLUX),
    "unknown labels": ("Energie Fluss Fehler\n" + CUBED, None, FLUX),
    "two blocks, no header": (f"# north\n{CUBED}# south\n{CUBED}", None, FLUX),
    "two headers": ("# E J err\n# E err J\n" + CUBED, None, FLUX),
    "exposure alone on a line": ("5000\n" + COUNTS, None, FLUX),
    "exposure without unit": ("lgE N exposure\n" + COUNTS.replace("\n", " 5000\n"), None, FLUX),
    "too few names": (CUBED, uj.Hint(columns=("energy", "flux")), FLUX),
    "a misspelt name": (CUBED, uj.Hint(columns=("energy", "flux", "flux_eror")), FLUX),
    "wrong units": ("E J err\n" + CUBED, uj.Hint(energy_unit="eV", flux_unit="Jy"), FLUX),
    "flags": (CUBED.replace("\n", " 0\n")[:-2] + "1\n", None, ("upper_limit", [0, 0, 1])),
    "Xmax": ("19.05 281 771 3 44 4\n19.15 191 770 3 34 3\n", None, ("sigma", [44, 34])),
}


def run(arguments):
    return command.run(parser().parse_args(["data", *arguments]))


@pytest.mark.parametrize(("text", "hint", "expected"), OPEN_FILES.values(), ids=OPEN_FILES)
def test_both_lines_of_the_message_work(saved, capsys, text, hint, expected):
    with pytest.raises(uj.InputError) as refusal:
        load(saved(text), hint)
    *_, line, _, command_line = str(refusal.value).splitlines()
    name, values = expected

    (entries,) = tomllib.loads(line).values()
    measurement = load(entries.pop("file"), uj.Hint(**entries))
    assert_allclose(getattr(measurement, name), values, rtol=2e-3)

    assert run(shlex.split(command_line)[2:]) == 0
    printed = Table.read(capsys.readouterr().out, format="ascii.ecsv")
    assert_allclose(printed[name], values, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("auger-2020", "lg_e_low lg_e_high flux flux_err_low flux_err_high"),
        ("auger-2017", "lg_e mean mean_err sigma sigma_err"),
    ],
)
def test_the_command_prints_the_promised_columns_first(capsys, name, columns):
    run([name])
    assert Table.read(capsys.readouterr().out, format="ascii.ecsv").colnames[:5] == columns.split()


@pytest.mark.parametrize("exposure", [0, -1, float("nan"), float("inf")])
def test_an_exposure_must_be_positive(exposure):
    with pytest.raises(uj.InputError, match="positive"):
        uj.Hint(exposure=exposure)
