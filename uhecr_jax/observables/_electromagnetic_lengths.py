"""The rates of a photon's or an electron's collisions and losses, for `lengths`."""

from collections import defaultdict

import numpy as np

from uhecr_jax.physics._electromagnetic import (
    COLLISIONS,
    LG_MASS_SQUARED,
    LG_TARGETS,
    LN_SHARE,
    synchrotron,
    thomson_rates,
)
from uhecr_jax.physics._radio import RadioBackground
from uhecr_jax.transport.propagation import Propagation

_WIDTH, _AT_ONCE = 0.02, 200  # of the bins in lg κ


def rates_of(
    propagation: Propagation, particle: str, lg_energy: np.ndarray, z: float
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return by process and field the collisions per Gyr, and -dlnE/dt."""
    to_kappa = lg_energy[:, None] - LG_MASS_SQUARED
    low, high = to_kappa.min() + LG_TARGETS[0], to_kappa.max() + LG_TARGETS[1]
    lg_edges = _WIDTH * np.arange(np.floor(low / _WIDTH), np.ceil(high / _WIDTH) + 1)
    kappa = 10 ** (lg_edges[1:, None] - _WIDTH / 2)

    named = zip(propagation._all_fields(), propagation.photon_fields(), strict=True)
    fields = [(field.name, np.asarray(field.scale).item(), photons) for field, photons in named]
    if propagation.radio_background != "none":
        fields.append(("radio", 1.0, RadioBackground(propagation.radio_background)))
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
