"""How far a nucleus, a photon or an electron travels before it interacts or has lost its energy."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.physics.electromagnetic import (
    COLLISIONS,
    LG_MASS_SQUARED,
    LG_TARGETS,
    LN_SHARE,
    PARTICLES,
    synchrotron,
    thomson_rates,
)
from uhecr_jax.physics.interaction import Interaction
from uhecr_jax.physics.networks.transitions import Transition
from uhecr_jax.physics.nuclei import PROTON, Nucleus, as_nucleus, lg_rest_energy
from uhecr_jax.physics.pair_production import pair_factor, pair_loss
from uhecr_jax.physics.photon_fields import RADIO_MODELS
from uhecr_jax.physics.photopion import sophia
from uhecr_jax.physics.processes import (
    MPC_PER_GYR,
    ActiveProcesses,
    Modifier,
    Sink,
    check_processes,
)
from uhecr_jax.physics.propagation import Z_MAX_LIMIT, Propagation, all_fields, network_transitions
from uhecr_jax.secondaries import cascade

FIELDS = ("cmb", "ebl")
LG_ENERGIES = (14.0, 24.0)
_WIDTH, _AT_ONCE = 0.02, 200  # of the bins in lg κ
_LEAST_RATE = 1e-30  # per Gyr: a slower process has an infinite length


class Lengths(NamedTuple):
    """Proper lengths in Mpc by process, infinite where it does not happen.

    Args:
        interaction: The mean free paths "disintegration_cmb", "disintegration_ebl", "pion_cmb",
            "pion_ebl", "decay" and "total". A further field has entries like the EBL's, and a
            `Sink` one under its name.
        loss: E / (-dE/dx) of the leading fragment for the same, and for "pair_cmb", "pair_ebl",
            "adiabatic" and each `EnergyLoss`.

    A photon's processes are "pair" and "double_pair", and an electron's "compton" and "triplet",
    each on "cmb", "ebl" and "radio". An electron has the loss "synchrotron" too.
    """

    interaction: dict[str, np.ndarray]
    loss: dict[str, np.ndarray]


def lengths(
    propagation: Propagation, nucleus: str | Nucleus, lg_energy: ArrayLike, z: float = 0.0
) -> Lengths:
    """Return the interaction, decay and loss lengths of a nucleus, for this physics and its scales.

    Args:
        propagation: The cross-sections, photon fields and cosmology.
        nucleus: A name, such as "Fe" or "Be-10"; or "photon" or "electron".
        lg_energy: lg(E / eV) of the whole nucleus, at that redshift.
        z: The redshift.
    """
    particle, z = as_particle(nucleus), float(in_unit(z, "", "z"))
    lg_energy = np.asarray(in_unit(lg_energy, LG_EV, "lg_energy"), float)
    low, high = cascade.LG_ENERGIES if isinstance(particle, str) else LG_ENERGIES
    if not (lg_energy.size and low <= lg_energy.min() <= lg_energy.max() <= high):
        raise InputError(f"lg_energy: give log10 of energies in eV, from {low:g} to {high:g}.")
    if not 0 <= z <= Z_MAX_LIMIT:
        raise InputError(f"z is {z:g}. Give a redshift from 0 to {Z_MAX_LIMIT:g}.")

    def in_mpc(rates: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        rates = rates | {"total": np.sum([*rates.values()], axis=0)}
        return {
            name: np.where(
                rate > _LEAST_RATE, MPC_PER_GYR / rate.clip(_LEAST_RATE), np.inf
            ).reshape(lg_energy.shape)
            for name, rate in rates.items()
        }

    if isinstance(particle, str):
        return Lengths(*map(in_mpc, _light_rates(propagation, particle, lg_energy.ravel(), z)))
    return Lengths(*map(in_mpc, _nuclear_rates(propagation, particle, lg_energy.ravel(), z)))


def as_particle(given: str | Nucleus) -> str | Nucleus:
    """Return "photon" or "electron", or else the nucleus."""
    is_named = isinstance(given, str) and given.lower() in PARTICLES
    return str(given).lower() if is_named else as_nucleus(given)


def _light_rates(
    propagation: Propagation, particle: str, lg_energy: np.ndarray, z: float
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return by process and field a photon's or an electron's collisions per Gyr, and -dlnE/dt."""
    to_kappa = lg_energy[:, None] - LG_MASS_SQUARED
    low, high = to_kappa.min() + LG_TARGETS[0], to_kappa.max() + LG_TARGETS[1]
    lg_edges = _WIDTH * np.arange(np.floor(low / _WIDTH), np.ceil(high / _WIDTH) + 1)
    kappa = 10 ** (lg_edges[1:, None] - _WIDTH / 2)

    named = zip(all_fields(propagation), propagation.photon_fields(), strict=True)
    fields = [(field.name, np.asarray(field.scale).item(), photons) for field, photons in named]
    if propagation.radio_background != "none":
        fields.append(("radio", 1.0, RADIO_MODELS[propagation.radio_background]))
    targets: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((len(lg_energy), len(kappa))))
    for name, scale, photons in fields:
        targets[name] += scale * thomson_rates(
            photons, np.clip(lg_edges - to_kappa, *LG_TARGETS), z
        )

    events, losses = {}, {}
    # A photon is gone after one collision.
    lost = np.exp(LN_SHARE) if particle == "electron" else np.ones_like(LN_SHARE)
    moments = np.column_stack([np.ones_like(lost), lost])
    for process, collision in COLLISIONS.items():
        if collision.parent == particle:
            parts = np.array_split(kappa, 1 + len(kappa) // _AT_ONCE)
            by_kappa = np.concatenate([collision.rates(part) @ moments for part in parts])
            for name in dict.fromkeys(("cmb", "ebl", "radio", *targets)):
                key = f"{process}_{name}"
                events[key], losses[key] = (targets[name] @ by_kappa).T
    if particle == "electron":
        losses["synchrotron"] = synchrotron(propagation.magnetic_field, 10**lg_energy, z)[0]
    losses["adiabatic"] = np.full_like(lg_energy, propagation.cosmology.hubble_rate(z))
    return events, losses


def _nuclear_rates(
    propagation: Propagation, nucleus: Nucleus, lg_energy: np.ndarray, z: float
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return by process the events per Gyr, and -dlnE/dt."""
    lg_gamma = lg_energy - lg_rest_energy(nucleus.mass)
    ways = [
        way
        for way in network_transitions(propagation, nucleus.mass, [nucleus]).ways
        if way.parent == nucleus
    ]
    events: dict[str, np.ndarray] = defaultdict(lambda: np.zeros_like(lg_gamma))
    losses: dict[str, np.ndarray] = defaultdict(lambda: np.zeros_like(lg_gamma))
    check_processes(propagation.processes, [nucleus], lg_gamma, np.array([z]))
    acting = ActiveProcesses(propagation.processes, [nucleus], lg_gamma, z)

    fields = [*zip(all_fields(propagation), propagation.photon_fields(), strict=True)]
    for process, channels in _on_photons(propagation, nucleus, ways).items():
        for field, photons in fields:
            both = np.asarray(field.scale) * channels.total_rate([photons], lg_gamma, [z])[0]
            rate, loss = np.asarray(acting.modified(process, both))
            events[f"{process}_{field.name}"] += rate
            losses[f"{process}_{field.name}"] += loss
    for way in (way for way in ways if way.process == "decay"):
        events["decay"] += way.strength * 10**-lg_gamma
        losses["decay"] += way.strength * 10**-lg_gamma * _share_lost(way)
    losses["adiabatic"] += float(propagation.cosmology.hubble_rate(z))
    users = [process for process in propagation.processes if not isinstance(process, Modifier)]
    for added in users:  # a sink takes all the energy at once
        events[added.name] = losses[added.name] = MPC_PER_GYR * np.asarray(acting.of(added))[0]

    on = [*FIELDS, *(field.name for field in propagation.fields)]
    names = [f"{process}_{field}" for process in ("disintegration", "pion") for field in on]
    names += ["decay", *(added.name for added in users if isinstance(added, Sink))]
    continuous = [*(f"pair_{field}" for field in on), "adiabatic"]
    continuous += [added.name for added in users if not isinstance(added, Sink)]
    return {n: events[n] for n in names}, {n: losses[n] for n in names + continuous}


def _on_photons(
    propagation: Propagation, nucleus: Nucleus, ways: list[Transition]
) -> dict[str, Interaction]:
    """Return for each process two channels: its rate of events, and -dlnE/dt."""
    found = {}
    if broken := [way for way in ways if way.interaction is not None]:
        alpha = np.where(
            [way.process == "alpha emission" for way in broken], propagation.alpha_scale, 1
        )
        scale = alpha * np.asarray(propagation.cross_section_scale)
        channels = Interaction.stack([way.interaction for way in broken if way.interaction])
        found["disintegration"] = channels.combine(
            scale * [[1] * len(broken), [*map(_share_lost, broken)]]
        )
    if nucleus == PROTON and propagation.photopion != "none":
        found["pion"] = Interaction.stack([sophia().weighted(), sophia().energy_loss()])
    elif propagation.photopion == "stochastic":
        (way,) = (way for way in ways if way.process == "pion")
        found["pion"] = (
            sophia().weighted().combine(way.strength * np.array([[1], [_share_lost(way)]]))
        )
    if propagation.pair_production:
        found["pair"] = pair_loss().combine(np.array([[0], [pair_factor(nucleus)]]))
    return found


def _share_lost(way: Transition) -> float:
    """Return the mean share of the mass, and so of the energy, that the heaviest product lacks."""
    left, mass = 1.0, 0.0
    for product, number in sorted(way.products.items(), reverse=True):
        left, mass = left - min(number, left), mass + min(number, left) * product.mass
    return 1 - mass / way.parent.mass
