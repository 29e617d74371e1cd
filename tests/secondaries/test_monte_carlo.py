"""One source's photons, against a Monte Carlo that shares only SOPHIA's tables with the solver.

It draws each collision in its own frame, where the solver has spectra for isotropic photons. The
universe is static, and energies are in electron masses.
"""

import numpy as np
import pytest

import uhecr_jax as uj
from uhecr_jax.physics.tabulated import read_bundled

pytestmark = pytest.mark.slow
ELECTRON, PROTON, MPC = 0.511e6, 938.3e6, 3.0857e24  # eV, and cm
DISTANCES, NEAR = np.array([4.0, 30.0]), 0.1  # the tracks within that share of each are counted
EDGES, LG_CUTOFF, LUMINOSITY = np.arange(17.0, 20.6, 0.5), 20.5, 1e42
AREA = 2 * np.pi * 2.818e-13**2  # 2π r_e²
BATCHES, PROTONS = 8, 2_000
LG_E = np.arange(16.9, 22.1, 0.02)
S = np.geomspace(1e-2, 1e10, 600)  # 2 E ε (1 - cos θ), in m². Softer collisions take too little.


def photons_above(energy):
    """∫ n / ε² dε of the CMB and Protheroe's radio field, with ε in eV."""
    own = np.geomspace(4.1e-12, 1.0, 6000)
    x = np.log10(own / 4.1357e-6)
    lg_i = -22.3791 - 0.259696 * x + 0.351067 * x**2 - 0.0680104 * x**3 / np.expm1(0.582003 * x)
    lg_i += (x > -0.712112) * (-1.35259 - 2.00075 * x - 0.351067 * x**2)
    radio = 4 * np.pi * 10 ** np.minimum(lg_i, 0) / (1.9864e-25 * own) * 1e-6 * (own < 2e-6)
    cmb = 1.318e13 * own**2 / np.expm1(np.minimum(own / 2.349e-4, 500))
    pieces = (radio + cmb) / own * np.log(own[1] / own[0])
    return np.interp(np.log(energy), np.log(own), np.cumsum(pieces[::-1])[::-1] - pieces / 2)


def cumulative_rates(s, sigma):
    """Per Mpc, at each of LG_E, for s = 2 E ε (1 - cos θ) in eV² up to each of those given."""
    energy = 10 ** LG_E[:, None]
    pieces = s * sigma * np.gradient(s) * photons_above(s / (4 * energy)) / (8 * energy**2)
    return MPC * np.cumsum(pieces, axis=1)


def drawn(rng, cumulative, rows):
    """Return an index along the last axis, for each of some rows."""
    flat = (cumulative / cumulative[:, -1:] + np.arange(len(cumulative))[:, None]).ravel()
    return flat.searchsorted(rows + rng.random(len(rows))) - rows * cumulative.shape[1]


def row_of(energy):
    return np.rint((np.log10(energy) - LG_E[0]) / 0.02).astype(int).clip(0, len(LG_E) - 1)


def pion_products(rng):
    """Return the energy, the birthplace, the weight per second and the charge of each."""
    total, yields = read_bundled("sophia_cross_section"), read_bundled("sophia_yields")
    at_rest = 1e6 * np.asarray(total["photon_energy"])
    rates = cumulative_rates(2 * PROTON * at_rest, 1e-27 * np.asarray(total["sigma"])) + 1e-99
    tabulated = np.log(1e6 * np.asarray(yields["photon_energy"]))
    channel_of = np.interp(np.log(at_rest), tabulated, np.arange(len(yields)))

    every = np.geomspace(1e18, 1e23, 2000)
    power = np.trapezoid(np.exp(-every / 10**LG_CUTOFF), np.log(every))
    energy = 10 ** (19.5 + 2.0 * (np.arange(PROTONS) + rng.random(PROTONS)) / PROTONS)
    weight = np.exp(-energy / 10**LG_CUTOFF) / energy * 2.0 * np.log(10) / PROTONS
    weight, place, made = weight * LUMINOSITY * 6.2415e11 / power, np.zeros(PROTONS), []

    def shares(name, channel, lg_least):
        counts = np.asarray(yields[name], float)
        index = drawn(rng, counts.cumsum(axis=1), channel) + rng.random(len(channel))
        number = counts.sum(axis=1)[channel] / yields.meta["events"]
        return 10 ** (lg_least * (1 - index / counts.shape[1])), number

    while len(energy):
        place = place + rng.exponential(1 / rates[row_of(energy), -1])
        energy, weight, place = (
            own[place < 1.1 * DISTANCES[-1]] for own in (energy, weight, place)
        )
        channel = channel_of[drawn(rng, rates, row_of(energy))] + rng.random(len(energy))
        channel = channel.astype(int).clip(max=len(yields) - 1)
        for charge, name in enumerate(("photons", "electrons")):
            share, number = shares(name, channel, -7)
            made.append([share * energy, place, number * weight, np.full(len(energy), charge)])
        energy = energy * shares("nucleons", channel, -2)[0]
    return np.hstack(made)


def photons_passing(rng, particles):
    """Return the photons per second in each bin at each distance.

    Pairs and Compton scattering are drawn at a higher rate, and accepted by their spectrum.
    """
    beta = np.sqrt((1 - 4 / S).clip(min=0))
    widest = np.log((1 + beta) ** 2 * S.clip(min=4) / 4)  # of ln(x / (1 - x))
    sigmas = (
        [4 * AREA / S * widest, 6.45e-30 * (1 - 16 / S).clip(min=0) ** 6],
        [2 * AREA / S * np.log1p(S), 5.795e-28 * (28 / 9 * np.log1p(S) - 218 / 27).clip(min=0)],
    )
    by_process = [[cumulative_rates(S * ELECTRON**2, own) for own in pair] for pair in sigmas]
    rates = np.vstack([np.hstack([one, one[:, -1:] + two]) for one, two in by_process])
    found = np.zeros((len(DISTANCES), len(EDGES) - 1))
    while (particles := particles[:, particles[0] > 10 ** EDGES[0]]).size:
        energy, start, weight, charge = particles
        rows = row_of(energy) + len(LG_E) * charge.astype(int)
        end = start + rng.exponential(1 / rates[rows, -1])
        for passing, distance in zip(found, DISTANCES, strict=True):
            track = np.ptp(np.clip([start, end], (1 - NEAR) * distance, (1 + NEAR) * distance), 0)
            counted = weight * (charge == 0) * track / (2 * NEAR * distance)
            passing += np.histogram(np.log10(energy), EDGES, weights=counted)[0]
        is_inside = end < (1 + NEAR) * DISTANCES[-1]
        energy, end, weight, charge, rows = (
            v[is_inside] for v in (energy, end, weight, charge, rows)
        )
        is_rare, index = np.divmod(drawn(rng, rates, rows), len(S))
        s, (where, chance) = S[index], rng.random((2, len(index)))

        of_pair = 1 / (1 + np.exp(widest[index] * (2 * where - 1)))
        both = of_pair * (1 - of_pair)
        is_pair = 2 * chance < 1 - 2 * both + 4 / s - 4 / (s**2 * both)
        kept = (1 + s) ** -where
        r = (1 - kept) / (kept * s)
        is_scattered = 2 * chance < kept**2 + 1 - 4 * r * (1 - r) * kept
        process = 2 * charge + is_rare
        is_process = [process == n for n in range(4)]
        is_real = np.select(is_process, [is_pair, True, is_scattered, True], False)
        share = is_real * np.select(is_process, [of_pair, 0.5, 1 - kept, 0.57 * (s / 4) ** -0.56])
        count = 1 + (process == 3)
        first = [energy * (1 - count * share), end, weight, np.maximum(charge, is_real)]
        made = np.array([energy * share, end, count * weight, process != 2])
        # A slow product seldom gets far, so of those that would have to, few are followed.
        is_far = (made[0] < 3e18) & (end > (1 + NEAR) * DISTANCES[0]) & (end < 0.8 * DISTANCES[1])
        made[2] *= 1 + 19 * is_far
        particles = np.hstack([first, made[:, ~is_far | (rng.random(len(end)) < 0.05)]])
    return found


@pytest.fixture(scope="module")
def simulated():
    rng = np.random.default_rng(1)
    batches = np.array([photons_passing(rng, pion_products(rng)) for _ in range(BATCHES)])
    batches *= 3.156e7 / (4 * np.pi * 1e-5 * MPC * DISTANCES[:, None]) ** 2 / np.diff(10**EDGES)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / BATCHES**0.5


@pytest.mark.parametrize("place", range(len(DISTANCES)))
def test_one_sources_photons_are_those_of_a_monte_carlo(simulated, place):
    source = uj.Population(
        "one", gamma=2.0, lg_rigidity_cutoff=LG_CUTOFF, cutoff="exponential", fractions={"H": 1.0},
        luminosity=LUMINOSITY, emissivity_above=18.0, distance=DISTANCES[place],
    )  # fmt: skip
    physics = uj.Propagation(
        ebl="none", pair_production=False, z_max=0.02, radio_background="protheroe"
    )
    solved = uj.photon_flux(uj.Model(source, physics, lg_energy_min=19.0, lazy=True), EDGES)
    mean, noise = (own[place] for own in simulated)
    assert (noise < 0.15 * mean).all()
    assert (abs(solved - mean) < 0.1 * mean + noise).all()
