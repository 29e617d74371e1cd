"""Photon fields beyond the CMB and the EBL, each with a scale that may be free."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import equinox as eqx

from uhecr_jax.core.declaration import NOT_NEGATIVE, Scalar, parameter
from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.core.pytree import Module
from uhecr_jax.core.units import in_unit
from uhecr_jax.parameters.names import check_owner
from uhecr_jax.physics.photon_fields import EBL_MODELS, BlackBody, PhotonField

KEYS = ("file", "name", "scale", "temperature", "dilution")
TEMPERATURES = (1e-2, 1e7)  # K


class FurtherField(Module):
    """The `photons`, or the name of an EBL model. Its parameter is NAME.scale."""

    _names_its_parameters: ClassVar[bool] = True

    name: str = eqx.field(static=True)
    photons: str | PhotonField = eqx.field(static=True)
    scale: Scalar = parameter(
        1.0, range=(0.5, 2), symbol="k", limits=NOT_NEGATIVE, step=0.1, plausible=(0, 1e6)
    )


def default_name(file: Any, number: int, taken: Sequence[str]) -> str:
    """Return what a field is called: by its model or its file, or else by its place in the list."""
    name = re.sub(r"\W", "_", Path(file).stem) if isinstance(file, str) else ""
    return name if name and name not in ("cmb", "ebl", *taken) else f"field_{number}"


def as_fields(given: Any) -> tuple[FurtherField, ...]:
    """Return the fields that a list of names, photon fields and dicts stands for."""
    fields: list[FurtherField] = []
    for entry in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(entry, FurtherField):
            keys = dict(entry) if isinstance(entry, Mapping) else {"file": entry}
            taken = [field.name for field in fields]
            name = keys.get("name", default_name(keys.get("file"), len(fields) + 1, taken))
            check_owner(name, "photon field")
            entry = FurtherField(name, _photons(keys, f'field "{name}"'), keys.get("scale", 1.0))
        fields.append(entry)
    return tuple(fields)


def _photons(keys: Mapping[str, Any], where: str) -> str | PhotonField:
    if unknown := sorted(keys.keys() - KEYS):
        raise InputError(f'{where}: no key "{unknown[0]}". {suggest(unknown[0], KEYS)}')
    if ("file" in keys) == ("temperature" in keys) or keys.keys() >= {"file", "dilution"}:
        raise InputError(f"{where}: give either its file, or a temperature in K and a dilution.")
    if "temperature" in keys:
        temperature = float(in_unit(keys["temperature"], "K", f"{where}: temperature"))
        dilution = float(in_unit(keys.get("dilution", 1.0), "", f"{where}: dilution"))
        if not (TEMPERATURES[0] <= temperature <= TEMPERATURES[1] and 0 < dilution < math.inf):
            raise InputError(
                f"{where}: give a temperature from {TEMPERATURES[0]:g} to {TEMPERATURES[1]:g} K, "
                "and a dilution above 0."
            )
        return BlackBody(temperature, dilution)
    photons = keys["file"]
    if isinstance(photons, str | Path) and photons not in EBL_MODELS:
        raise InputError(
            f'{where}: no model "{photons}". {suggest(str(photons), EBL_MODELS)} In Python, a '
            "table is a uj.TabulatedField."
        )
    if not isinstance(photons, str) and not (hasattr(photons, "tail") and photons.__hash__):
        raise InputError(f"{where}: give a uj.TabulatedField, or a hashable object with `tail`.")
    return photons
