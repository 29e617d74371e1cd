"""Tabulated functions: those that ship with the package, and the checks that any must pass."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.units import in_unit

_TABLES = Path(__file__).with_name("tables")


def read_toml(name: str) -> dict[str, Any]:
    """Return a bundled TOML file."""
    return tomllib.loads((_TABLES / f"{name}.toml").read_text("utf-8"))


def read_bundled(name: str) -> Any:
    """Return a bundled ECSV file as an Astropy table."""
    from astropy.table import Table  # slow to import, and a cached fit needs no table

    return Table.read(_TABLES / f"{name}.ecsv", format="ascii.ecsv")


def non_negative(values: ArrayLike, what: str, unit: str = "") -> NDArray[np.float64]:
    """Return the values as an array in this unit, or say which is negative or not finite."""
    array = np.asarray(in_unit(values, unit, what), dtype=float)
    bad = np.argwhere(~np.isfinite(array) | (array < 0))
    if len(bad):
        raise InputError(
            f"{what} is {array[tuple(bad[0])]:g} at index {', '.join(map(str, bad[0]))}. "
            "It must be finite and not negative."
        )
    return array


def increasing(values: ArrayLike, what: str, unit: str = "") -> NDArray[np.float64]:
    """Return the axis of a table as an array, or say where it is out of order."""
    array = non_negative(values, what, unit)
    if array.ndim != 1 or len(array) < 2:
        raise InputError(f"{what} needs a list of at least two values.")
    bad = np.flatnonzero(np.diff(array) <= 0) + 1
    if len(bad):
        raise InputError(
            f"{what} is {array[bad[0]]:g} at index {bad[0]}, after {array[bad[0] - 1]:g}. "
            "Sort it in increasing order, without repeats."
        )
    return array


def check_cross_section(channel: Any, where: str) -> None:
    """Turn a frozen channel's `energy` and `sigma` into arrays in MeV and mb, or refuse them."""
    energy = increasing(channel.energy, f"{where}: energy", "MeV")
    sigma = non_negative(channel.sigma, f"{where}: sigma", "mbarn")
    if sigma.shape != energy.shape or not 0.1 <= energy[0] < energy[-1] < 1e9:
        raise InputError(f"{where}: give one sigma for each energy, in MeV, from 0.1 MeV up.")
    vars(channel).update(energy=energy, sigma=sigma)
