"""What the name of a parameter meant in release 0.1, where a user could declare none.

Programs rely on it for the arguments of a `CustomPopulation`, and for those fields of an
`Evolution` that have no declaration. Nothing else is read from a name.
"""

from dataclasses import replace

from uhecr_jax.core.declaration import NOT_NEGATIVE, OPEN, SCALED, Bounds, Declaration

POWERS = ("emissivity", "luminosity")
DISTANCES = ("distance", "nearest_distance")
MAY_VANISH = ("alpha_scale", "ebl_scale", "omega_lambda", "z_break")
DEFAULT_BOUNDS: dict[str, Bounds] = {
    "gamma": (-4.0, 4.0), "lg_rigidity_cutoff": (17.5, 21.0), "evolution_index": (-10.0, 10.0),
    "index_below": (-10.0, 10.0), "index_above": (-10.0, 10.0), "z_break": (0.1, 5.0),
    "xmax_shift": (-6.0, 6.0), "energy_shift": (-3.0, 3.0), "ebl_scale": (0.5, 2.0),
    "cross_section_scale": (0.5, 2.0), "alpha_scale": (0.0, 2.0), "h0": (55.0, 85.0),
    "omega_m": (0.15, 0.45), "omega_lambda": (0.55, 0.85), "emissivity": NOT_NEGATIVE,
    "luminosity": NOT_NEGATIVE,
}  # fmt: skip
DEFAULT_CHANGES = {
    "ebl_scale": 0.1, "cross_section_scale": 0.1, "alpha_scale": 0.1, "h0": 1.0, "omega_m": 0.01,
    "omega_lambda": 0.01, "evolution_index": 1.0, "lg_rigidity_cutoff": 0.1, "gamma": 0.1,
    "xmax_shift": 1.0, "energy_shift": 1.0,
}  # fmt: skip


def is_power(name: str) -> bool:
    """Return whether a name is that of an emissivity or a luminosity."""
    return name.partition(".")[2] in POWERS


def simplex_of(name: str) -> str | None:
    """Return "NAME.fractions" for the name of a fraction, and None for any other."""
    group = name.rpartition(".")[0]
    return group if group.partition(".")[2] == "fractions" else None


def around(start: float) -> Bounds:
    """Return the range from a third to three times the start."""
    return start / 3, start * 3


def guess(name: str) -> Declaration:
    """Return the declaration that a name stood for."""
    bare = name.removesuffix(SCALED)
    key = bare.rpartition(".")[2].rstrip("_123456789")
    declared = Declaration(
        range=around if key in DISTANCES else DEFAULT_BOUNDS.get(key, OPEN),
        kind="power" if is_power(bare) else "share" if simplex_of(bare) else "plain",
        step=DEFAULT_CHANGES.get(key),
        scaled=bare != name,
    )
    return replace(declared, guessed=declared.range != OPEN or declared.kind != "plain")
