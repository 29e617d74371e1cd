import jax
import numpy as np
import pytest
from support import central_difference, population

import uhecr_jax as uj
from uhecr_jax.physics.constants import INTENSITY_PER_DENSITY, LG_NUCLEON_MASS
from uhecr_jax.physics.photopion import sophia

EDGES = np.linspace(13.0, 22.0, 181)
WIDTHS, CENTRES = np.diff(10**EDGES), 10 ** ((EDGES[1:] + EDGES[:-1]) / 2)
RESOLUTION = uj.Resolution(0.2, 3, 32)


@pytest.mark.slow
def test_the_energy_that_nucleons_lose_to_pions_arrives_in_neutrinos_in_sophias_share():
    source = population(fractions={"H": 1.0}, gamma=1.0, lg_rigidity_cutoff=20.7)
    # So near that nothing redshifts, and with pions as the only loss.
    propagation = uj.Propagation(ebl="none", pair_production=False, z_max=0.002)
    model = uj.Model(source, propagation, lg_energy_min=13.5)
    grid, clock = model.grid, model.clock
    energy = 10 ** (grid.lg_gamma + LG_NUCLEON_MASS) * grid.weights[:, None]
    durations = clock.durations / propagation.cosmology.hubble_rate(clock.z) / (1 + clock.z)
    injected = np.einsum("t,tapc,pc->", durations, model.injection().rate, energy)
    lost = float(injected - np.sum(model.density().values * energy))

    table, present = sophia(), model.density(every_epoch=True).values[:, -1] * energy

    def taken(share):
        rates = table.weighted(share).total_rate(
            propagation.photon_fields(), grid.lg_gamma.ravel(), clock.z
        )
        return np.einsum("t,tx,tx->", durations, rates[:, 0], present.reshape(len(durations), -1))

    in_neutrinos = (
        np.sum(uj.neutrino_flux(model, EDGES).pions * WIDTHS * CENTRES) / INTENSITY_PER_DENSITY
    )
    assert lost > 0.05 * injected
    assert in_neutrinos + taken(
        table.electromagnetic_share + table.baryon_pair_share
    ) == pytest.approx(lost, rel=0.01)
    assert 0.3 < in_neutrinos / lost < 0.5


@pytest.fixture(scope="module")
def helium():
    def injection(nucleus, lg_energy, z):
        return jax.numpy.exp(-(((lg_energy - 19.9) / 0.2) ** 2))

    source = uj.CustomPopulation("a", injection, nuclei=["He"])
    model = uj.Model(source, resolution=RESOLUTION, lg_energy_min=13.5)
    return model, uj.NeutrinoYields(model)


def test_each_neutron_of_a_destroyed_nucleus_gives_one_antineutrino(helium):
    model, yields = helium
    # So fragile a nucleus has no time to make pions.
    model = model.with_values({"propagation.cross_section_scale": 1e3})
    no_pions = jax.tree.map(lambda table: table * (table.ndim < 5), yields)
    counted = np.sum(uj.neutrino_flux(model, EDGES, no_pions).neutron_decay * WIDTHS)
    durations = model.clock.durations / model.propagation.cosmology.hubble_rate(model.clock.z)
    injected = np.einsum("t,tapc,p->", durations, model.injection().rate, model.grid.weights)
    assert counted / INTENSITY_PER_DENSITY == pytest.approx(2 * injected, rel=0.02)


@pytest.mark.slow
def test_neutrinos_are_differentiable_and_the_ebl_adds_to_them(helium):
    model, yields = helium

    def low_energy_flux(scale):
        scaled = model.with_values({"propagation.ebl_scale": scale})
        return uj.neutrino_flux(scaled, EDGES, yields).pions[70] * 1e16

    slope = jax.jacfwd(low_energy_flux)(1.0)
    assert slope > 0
    np.testing.assert_allclose(slope, central_difference(low_energy_flux, 1.0, 1e-4), rtol=1e-5)


def test_a_grid_that_misses_the_parents_is_refused(small):
    with pytest.raises(uj.InputError, match=r"lg_energy_min = 15\.7"):
        uj.neutrino_flux(small, [15.0, 16.0])
