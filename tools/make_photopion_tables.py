"""Remake the bundled photopion tables by running SOPHIA (about ten minutes).

pip install chromo astropy && python tools/make_photopion_tables.py
"""

from pathlib import Path

import numpy as np
from astropy.table import Column, Table
from chromo.kinematics import FixedTarget, TotalEnergy
from chromo.models import Sophia20

TABLES = Path(__file__).parent.parent / "uhecr_jax" / "physics" / "tables"
CITATION = "SOPHIA 2.0: Muecke et al., Comput. Phys. Commun. 124 (2000) 290, run through chromo"
SEED = 1
EVENTS = 25_000
THRESHOLD = 0.1516  # GeV, in the proton's rest frame

NUCLEON_LG_X = np.linspace(-2.0, 0.0, 201)
NEUTRINO_LG_X = np.linspace(-7.0, 0.0, 71)  # of photons and electrons too
PROTON, NEUTRON = 2212, 2112
ELECTROMAGNETIC = (11, 22)
LIGHT = {"neutrinos": (12, 14, 16), "photons": (22,), "electrons": (11,)}


def collision(photon_energy: float) -> FixedTarget:
    return FixedTarget(TotalEnergy(photon_energy), "gamma", "p")


def histogram(x: np.ndarray, lg_edges: np.ndarray) -> np.ndarray:
    lg_x = np.log10(np.clip(x, 1.0001 * 10 ** lg_edges[0], 0.9999))
    return np.histogram(lg_x, lg_edges)[0]


def products(sophia: Sophia20, photon_energy: float) -> dict[str, object]:
    sophia.kinematics = collision(photon_energy)
    # chromo gives the proton a little motion, and SOPHIA's boost then leaves the products off their
    # mass shells: E - p_z can turn negative. At its own single-precision mass it is at rest.
    sophia._energy_of_nucleon = float(np.float32(0.93827))
    leading, neutrons, electromagnetic, baryon_pairs = [], 0, 0.0, 0.0
    light = {name: [] for name in LIGHT}
    for event in sophia(EVENTS):
        final = event.status == 1
        kind = event.pid[final]
        # With the photon along +z, E - p_z is what the boost to the cosmic ray's frame keeps.
        share = event.en[final] - event.pz[final]
        share /= share.sum()
        is_nucleon = (kind == PROTON) | (kind == NEUTRON)
        if not is_nucleon.any() or share.min() < -1e-4:
            raise RuntimeError(f"an event at {photon_energy} GeV is unphysical: {kind}, {share}")
        first = np.argmax(share * is_nucleon)
        leading.append(share[first])
        neutrons += kind[first] == NEUTRON
        for name, codes in LIGHT.items():
            light[name].append(share[np.isin(abs(kind), codes)])
        electromagnetic += share[np.isin(abs(kind), ELECTROMAGNETIC)].sum()
        baryon_pairs += share[np.isin(abs(kind), (PROTON, NEUTRON))].sum() - share[first]
    return {
        "photon_energy": float(f"{photon_energy * 1e3:.6g}"),
        "neutron_probability": round(neutrons / EVENTS, 5),
        "electromagnetic_share": round(electromagnetic / EVENTS, 6),
        "baryon_pair_share": round(baryon_pairs / EVENTS, 6),
        "nucleons": histogram(np.array(leading), NUCLEON_LG_X),
        **{name: histogram(np.concatenate(x), NEUTRINO_LG_X) for name, x in light.items()},
    }


def main() -> None:
    sophia = Sophia20(collision(1.0), seed=SEED, keep_decayed_particles=False)
    for particle in sophia._unstable_pids:
        sophia.set_stable(particle, abs(particle) == NEUTRON)

    energies = np.concatenate([np.geomspace(THRESHOLD, 3.0, 300)[:-1], np.geomspace(3.0, 1e7, 100)])
    sigma = []
    for energy in energies:
        sophia.kinematics = collision(energy)
        sigma.append(float(f"{sophia.cross_section().inelastic:.5g}"))
    Table(
        [
            Column([float(f"{e * 1e3:.6g}") for e in energies], "photon_energy", unit="MeV"),
            Column(sigma, "sigma", unit="mbarn"),
        ],
        meta={"citation": CITATION, "description": "Total inelastic photon-proton cross-section."},
    ).write(TABLES / "sophia_cross_section.ecsv", overwrite=True)

    energies = np.concatenate([np.geomspace(0.155, 3.0, 36)[:-1], np.geomspace(3.0, 1e5, 20)])
    table = Table([products(sophia, energy) for energy in energies])
    table["photon_energy"].unit = "MeV"
    table.meta = {
        "citation": CITATION,
        "description": "Products of photon-proton collisions. x is a share of the proton's energy; "
        "nucleons (the leading one) and neutrinos are counts in equal bins of lg x. Photons and "
        "electrons, with positrons, have the bins of the neutrinos.",
        "events": EVENTS,
        "seed": SEED,
        "nucleon_lg_x_min": float(NUCLEON_LG_X[0]),
        "neutrino_lg_x_min": float(NEUTRINO_LG_X[0]),
    }
    table.write(TABLES / "sophia_yields.ecsv", overwrite=True)


if __name__ == "__main__":
    main()
