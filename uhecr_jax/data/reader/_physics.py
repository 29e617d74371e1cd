"""A user's own cross-sections, photon field or evolution, from a text table."""

import re
from pathlib import Path

import numpy as np

from uhecr_jax.data.reader._photon_fields import read_published
from uhecr_jax.data.reader._rows import has_header, places_of, read_rows, read_sheets, rows_of
from uhecr_jax.data.reader.layout import Sheet
from uhecr_jax.data.reader.preamble import label_rows
from uhecr_jax.data.reader.units import form_of
from uhecr_jax.physics.cross_section_models import PION_THRESHOLD
from uhecr_jax.physics.cross_sections import Channel, CrossSections
from uhecr_jax.physics.photon_fields import TabulatedField
from uhecr_jax.support.errors import InputError, _naming, warn

DENSITIES = ("proper_density_per_ev_cm3", "comoving_density_per_ev_cm3")


def _evolution_columns(path: Path, z_max: float) -> tuple[np.ndarray, np.ndarray]:
    sheets = read_sheets(path)
    places = places_of(sheets[0], ("z", "factor")) or _under_its_own_name(path, sheets[0])
    rows = rows_of(path, sheets, places)
    return rows.covering(z_max), rows.columns["factor"]


def _under_its_own_name(path: Path, sheet: Sheet) -> dict[str, int]:
    for labels in label_rows(sheet):
        places = [n for n, label in enumerate(labels) if re.fullmatch(r"(?i)z|redshift", label)]
        if len(places) != 1 or len(labels) < 2:
            continue
        place = (places[0] + 1) % len(labels)
        name = labels[place]
        if form_of(name) in ("lg", "log"):
            raise InputError(f'{path}: "{name}" is a logarithm. Give the values themselves.')
        if len(labels) > 2 and re.match(r"(?i)d?z|t\b|time|age|lookback|dist|err", name):
            raise InputError(f'{path}: "{name}" is no evolution. Name the right column "factor".')
        warn(
            f'{path}: "{name}" is taken as the factor on the emissivity. It is not rescaled, so '
            f'the emissivity is that at which "{name}" would be 1.'
        )
        return {"z": places[0], "factor": place}
    raise InputError(f'{path}: no evolution is found. It needs the header line "z factor".')


def read_photon_field(
    path: Path,
    z_max: float,
    comoving: bool | None = None,
    energy_unit: str | None = None,
    density_unit: str | None = None,
) -> TabulatedField:
    """Read a photon field with the same energies at each z. The options override its header."""
    headers = [("z", "energy_ev", density) for density in DENSITIES]
    if has_header(path, *headers):
        rows = read_rows(path, *headers)
        if energy_unit or density_unit or comoving == (DENSITIES[0] in rows.columns):
            raise InputError(f"{path}: its labels state its units and volume. Give its path only.")
        comoving = DENSITIES[1] in rows.columns
        density = rows.columns[DENSITIES[comoving]]
    else:
        rows, comoving = read_published(path, comoving, energy_unit, density_unit)
        density = rows.columns["density"]
    starts = np.flatnonzero(np.diff(rows.columns["z"], prepend=-1))
    z = rows.select(starts).covering(z_max)
    blocks = [rows.select(indices) for indices in np.split(np.arange(len(rows.lines)), starts[1:])]
    energy = blocks[0].increasing("energy_ev")
    if energy[0] == 0:
        rows.refuse(0, "energy_ev is 0. Start above it.")
    for block in blocks:
        if not np.array_equal(block.increasing("energy_ev"), energy):
            block.refuse(0, "the energies from here on differ from those at z = 0. Give the same.")
    name = f'the photon field "{path.name}"'
    return TabulatedField(z, energy, density.reshape(len(z), -1), comoving, name)


def _read_source_photons(path: Path) -> TabulatedField:
    """Read the columns `energy_ev density`, or a field over redshift, of which z = 0 counts."""
    header = "energy_ev", "density"
    if not has_header(path, header):
        try:
            return read_photon_field(path, 0.0)
        except InputError as error:
            raise InputError(
                f'{error} The photons of a source may also have the header "{" ".join(header)}", '
                "for dn/dε in any unit."
            ) from None
    rows = read_rows(path, header)
    energy, density = rows.increasing("energy_ev"), rows.columns["density"]
    if energy[0] == 0:
        rows.refuse(0, "energy_ev is 0. Start above it.")
    name = f'the photon field "{path.name}"'
    return TabulatedField(np.array([0.0, 1.0]), energy, np.array([density] * 2), False, name)


def read_cross_sections(path: Path) -> CrossSections:
    """Read the columns `mass nucleons alphas energy_mev sigma_mb`, channel by channel."""
    keys = ("mass", "nucleons", "alphas")
    rows = read_rows(path, (*keys, "energy_mev", "sigma_mb"))
    labels = np.stack([rows.columns[key] for key in keys], axis=1)
    for row in np.flatnonzero((labels % 1).any(axis=1)):
        rows.refuse(row, "mass, nucleons and alphas must be whole numbers.")
    channels = []
    for label in np.unique(labels, axis=0):
        own = rows.select((labels == label).all(axis=1))
        energy, sigma = own.increasing("energy_mev"), own.columns["sigma_mb"]
        if energy[-1] < PION_THRESHOLD and sigma[-1] > 0:
            fault = f"this channel ends at {energy[-1]:g} MeV with sigma above 0"
            own.refuse(-1, f"{fault}. Go on to {PION_THRESHOLD:g} MeV, or end with a row of 0.")
        mass, nucleons, alphas = map(int, label)
        with _naming(f"{path}, line {own.lines[0]}"):
            channels.append(Channel(mass, energy, sigma, nucleons, alphas))
    return CrossSections(tuple(channels), f'the cross-sections "{path.name}"')
