"""A user's own cross-sections, photon field and evolution."""

import numpy as np
import pytest
from support import EDGES

import uhecr_jax as uj
from uhecr_jax.config.populations import read_evolution
from uhecr_jax.data.reader.physics_tables import read_cross_sections, read_photon_field
from uhecr_jax.physics.networks.published import published_network
from uhecr_jax.physics.photon_fields import ebl_model

ANALYSIS = """
[propagation]
cross_sections = "{}"
ebl = "{}"
[resolution]
cell_width = 0.2
nodes = 2
steps = 16
[[population]]
gamma = 2
lg_rigidity_cutoff = 19.5
emissivity = 1e44
fractions = {{ C = 1 }}
evolution = {}
"""


@pytest.mark.slow
def test_the_bundled_models_give_the_same_flux_from_files(tmp_path):
    rows = [
        (channel.parent, channel.nucleons, channel.alphas, energy, sigma)
        for channel in published_network("talys").channels
        if channel.parent <= 12
        for energy, sigma in zip(channel.energy, channel.sigma, strict=True)
    ]
    np.savetxt(tmp_path / "sigma.txt", rows, header="mass nucleons alphas energy_mev sigma_mb")
    field = ebl_model("dominguez")
    grid = np.stack([*np.meshgrid(field.z, field.energy, indexing="ij"), field.density], axis=-1)
    header = "z,energy_ev,comoving_density_per_ev_cm3"
    np.savetxt(
        tmp_path / "light.csv", grid.reshape(-1, 3), delimiter=",", header=header, comments=""
    )
    z = np.linspace(0, 4, 3200)
    np.savetxt(tmp_path / "history.txt", np.c_[z, uj.StarFormation()(z)], header="z factor")

    def flux(*names):
        (tmp_path / "a.toml").write_text(ANALYSIS.format(*names))
        return uj.flux(uj.Analysis.load(tmp_path / "a.toml").model(), EDGES).total

    own = flux("sigma.txt", "light.csv", '"history.txt"')
    np.testing.assert_allclose(own, flux("talys", "dominguez", '"sfr"'), rtol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "My table\nZ;Factor\n0;2,5\n\n3;1\n",
        "factor\tz\r\n2,5\t0\r\n1\t3\r\n",
        '"z","factor"\n0,2.5\n3,1 # far\n,\n',
        "The factor at each z\n,Z ,remark, Factor\n,0,near,2.5\n,3,,1\n",
        "# z factor\n# the factor rises to low z\n0, 2.5\n3, 1\n",
    ],
)
def test_a_table_may_come_from_a_spreadsheet(tmp_path, text):
    (tmp_path / "t").write_bytes(text.encode("utf-16"))
    table = read_evolution(tmp_path / "t", 2.5)
    assert (table.z, table.factor) == ((0, 3), (2.5, 1))


EVOLUTION, SIGMA = "z factor\n", "mass nucleons alphas energy_mev sigma_mb\n"
FIELD = "z energy_ev proper_density_per_ev_cm3\n0 0.1 1\n0 1 1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EVOLUTION + "0 1\n3 1\n2 1\n", "line 4: z is 2, after 3"),
        (EVOLUTION + "0 1\n3 -1\n", "line 3: factor is -1"),
        (EVOLUTION + "0 1\n1 #DIV/0!\n3 1\n", 'line 3, column 2: "#DIV/0!" is not a number'),
        (EVOLUTION + "0 1\n# a note\n2 1\n", "line 4: z ends at 2, before z_max = 2.5"),
        (EVOLUTION + "0 1\n1\n3 1\n", "line 3 has 1 cells"),
        ("z,factor\n0,1\n1,\n3,1\n", "line 3: factor is empty"),
        (EVOLUTION + "0.1 1\n3 1\n", "line 2: z starts at 0.1"),
        ("0 1\n3 1\n", 'header line "z factor"'),
        (FIELD + "1 0.1 1\n1 1 1\n", "line 4: z ends at 1"),
        (FIELD + "3 1 1\n3 0.1 1\n", "line 5: energy_ev is 0.1, after 1"),
        (FIELD + "3 0.1 1\n3 2 1\n", "line 4: the energies from here on differ"),
        (FIELD + "3 0.1 nan\n3 1 1\n", "line 4: proper_density_per_ev_cm3 is nan"),
        (SIGMA + "2 1 0 3 1\n2 1 0 30 1\n", "line 3: this channel ends at 30 MeV"),
        (SIGMA + "2 1 0 30 1\n2 1 0 3 0\n", "line 3: energy_mev is 3, after 30"),
        (SIGMA + "2 0 1 3 1\n2 0 1 30 0\n", "line 2: the channel of A = 2 must emit"),
        (SIGMA + "4 1 0 3 1\n4 1 0 30 0\n", "A = 4 leaves A = 3"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, text, message):
    path = tmp_path / "t"
    path.write_text(text)
    with pytest.raises(uj.InputError, match=message):
        if text.startswith(SIGMA):
            read_cross_sections(path)
        else:
            (read_photon_field if text.startswith(FIELD) else read_evolution)(path, 2.5)
