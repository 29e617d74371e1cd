"""A user's own cross-sections, photon field or evolution, from a text table."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from astropy import constants
from astropy import units as u

from uhecr_jax.core.errors import InputError, naming, warn
from uhecr_jax.data.reader.cells import Sheet, find_sheets, is_number, to_number
from uhecr_jax.data.reader.preamble import label_rows, units_in_prose
from uhecr_jax.data.reader.units import form_of, multiply_out, split_unit
from uhecr_jax.data.reader.words import WORDS
from uhecr_jax.physics.networks.cross_sections import Channel, CrossSections
from uhecr_jax.physics.networks.published import PION_THRESHOLD
from uhecr_jax.physics.photon_fields import TabulatedField
from uhecr_jax.storage.text import decode, plain, read_bytes

Rows = Any  # a NumPy record array of finite numbers that are not negative, each with its `line`
_records: Any = np.rec.fromarrays  # whose stub has no names without formats
_DENSITIES = ("proper_density_per_ev_cm3", "comoving_density_per_ev_cm3")
_DENSITY = u.eV**-1 * u.cm**-3
_TODAY = 0.0101  # some models start at z = 0.001 or 0.01
_EXAMPLES = {
    "energy_unit": 'one of energy, wavelength or frequency, such as "eV" or "micron"',
    "density_unit": 'one such as "1 / (eV cm3)" or "nW / (m2 sr)"',
}


def read_cross_sections(path: Path) -> CrossSections:
    """Read the columns `mass nucleons alphas energy_mev sigma_mb`, channel by channel."""
    header, channels = ["mass", "nucleons", "alphas", "energy_mev", "sigma_mb"], []
    with _opened(path) as sheets:
        if (rows := _under_header(sheets, header)) is None:
            raise InputError(f'no table is found. It needs the header line "{" ".join(header)}".')
        labels = np.stack([rows[key] for key in header[:3]], axis=1)
        for row in rows[(labels % 1).any(axis=1)]:
            _refuse(row, "mass, nucleons and alphas must be whole numbers.")
        for label in np.unique(labels.astype(int), axis=0).tolist():
            channel = rows[(labels == label).all(axis=1)]
            energy, sigma = _increasing(channel, "energy_mev"), channel["sigma_mb"]
            if energy[-1] < PION_THRESHOLD and sigma[-1] > 0:
                fault = f"this channel ends at {energy[-1]:g} MeV with sigma above 0. Go on to"
                _refuse(channel[-1], f"{fault} {PION_THRESHOLD:g} MeV, or end with a row of 0.")
            with naming(f"line {channel[0].line}"):
                channels.append(Channel(label[0], energy, sigma, *label[1:]))
    return CrossSections(tuple(channels), f'the cross-sections "{path.name}"')


def evolution_columns(path: Path, z_max: float) -> tuple[np.ndarray, np.ndarray]:
    """Read the columns `z factor`. The factor may have any name that is no time or distance."""
    with _opened(path) as sheets:
        if (rows := _under_header(sheets, ("z", "factor"))) is None:
            rows = _numbers(sheets, _under_any_name(path, sheets[0]))
        return _covering(rows, z_max), rows["factor"]


def _under_any_name(path: Path, sheet: Sheet) -> dict[str, int]:
    for labels in label_rows(sheet):
        places = [n for n, label in enumerate(labels) if re.fullmatch(r"(?i)z|redshift", label)]
        if len(places) != 1 or len(labels) < 2:
            continue
        name = labels[place := (places[0] + 1) % len(labels)]
        if form_of(name) in ("lg", "log"):
            raise InputError(f'"{name}" is a logarithm. Give the values themselves.')
        if len(labels) > 2 and re.match(r"(?i)d?z|t\b|time|age|lookback|dist|err", name):
            raise InputError(f'"{name}" is no evolution. Name the right column "factor".')
        warn(
            f'{path}: "{name}" is taken as the factor on the emissivity. It is not rescaled, so '
            f'the emissivity is that at which "{name}" would be 1.'
        )
        return {"z": places[0], "factor": place}
    raise InputError('no evolution is found. It needs the header line "z factor".')


def read_photon_field(
    path: Path, z_max: float, comoving: bool | None = None, **units: str | None
) -> TabulatedField:
    """Read a field with the same energies at each z. The options override its header."""
    with _opened(path) as sheets:
        rows = _under_header(sheets, *(("z", "energy_ev", name) for name in _DENSITIES))
        if rows is None:
            rows = _as_published(path, sheets, comoving, units)
        elif any(units.values()) or comoving == (_DENSITIES[0] in rows.dtype.names):
            raise InputError("its labels state its units and volume. Give its path only.")
        starts = np.flatnonzero(np.diff(rows["z"], prepend=-1))
        z, blocks = _covering(rows[starts], z_max), np.split(rows, starts[1:])
        energy, comoving = _photon_energies(blocks[0]), _DENSITIES[1] in rows.dtype.names
        for block in blocks:
            if not np.array_equal(_increasing(block, "energy_ev"), energy):
                _refuse(block[0], "the energies from here on differ from those at z = 0.")
    density = rows[_DENSITIES[comoving]].reshape(len(z), -1)
    return TabulatedField(z, energy, density, comoving, f'the photon field "{path.name}"')


def read_source_photons(path: Path) -> TabulatedField:
    """Read the columns `energy_ev density`, or a field over redshift, of which z = 0 counts."""
    with _opened(path) as sheets:
        if (rows := _under_header(sheets, ("energy_ev", "density"))) is not None:
            name, density = f'the photon field "{path.name}"', np.array([rows["density"]] * 2)
            return TabulatedField(np.arange(2.0), _photon_energies(rows), density, False, name)
    try:
        return read_photon_field(path, 0.0)
    except InputError as error:
        advice = 'The photons of a source may also have the header "energy_ev density"'
        raise InputError(f"{error} {advice}, for dn/dε in any unit.") from None


@contextmanager
def _opened(path: Path) -> Iterator[list[Sheet]]:
    """Yield each run of rows in a file, and name the file in every error."""
    with naming(path):
        lines = [*map(plain, decode(read_bytes(path)))]
        sheets = find_sheets(lines, notes := list[str](), binned=False)
        for note in notes:
            warn(f"{path}: {note}")
        yield sheets


def _refuse(row: Rows, fault: str) -> NoReturn:
    raise InputError(f"line {row.line}: {fault}")


def _increasing(rows: Rows, name: str) -> np.ndarray:
    if len(values := rows[name]) < 2:
        _refuse(rows[0], f"this is the only value of {name}. Give at least two.")
    for n in np.flatnonzero(np.diff(values) <= 0) + 1:
        fault = f"{name} is {values[n]:g}, after {values[n - 1]:g}"
        _refuse(rows[n], f"{fault}. Sort it upwards, without repeats.")
    return values


def _covering(rows: Rows, z_max: float) -> np.ndarray:
    if (z := _increasing(rows, "z"))[0] > 0:
        _refuse(rows[0], f"z starts at {z[0]:g}. Nothing is extrapolated: start at 0.")
    if z[-1] < z_max:
        _refuse(rows[-1], f"z ends at {z[-1]:g}, before z_max = {z_max:g}. Extend the table.")
    return z


def _photon_energies(rows: Rows) -> np.ndarray:
    if (energy := _increasing(rows, "energy_ev"))[0] == 0:
        _refuse(rows[0], "energy_ev is 0. Start above it.")
    return energy


def _numbers(sheets: Sequence[Sheet], places: Mapping[str, int], logs: Sequence[str] = ()) -> Rows:
    """Return the columns at these places, through all the runs. `logs` hold decimal logarithms."""
    lines = [line for sheet in sheets for line in sheet.lines]
    whole = Sheet([], sheets[-1].delimiter, [row for sheet in sheets for row in sheet.rows], lines)
    whole.check_rows()
    if whole.width <= max(places.values()):
        raise InputError(f"its rows have only {whole.width} values.")
    rows = _records([lines, *map(whole.numbers, places.values())], names=["line", *places])
    for name, place in places.items():
        rows[name] = 10 ** rows[name].clip(max=300) if name in logs else rows[name]
        for n in np.flatnonzero(~(rows[name] >= 0) | np.isinf(rows[name]) | whole.limits(place)):
            cell = whole.cells(place)[n] or "empty"
            whole.refuse(n, f"{name} is {cell}. Give a number of 0 or more.")
    return rows


def _under_header(sheets: list[Sheet], *headers: Sequence[str]) -> Rows | None:
    """Return the columns of any of `headers`. They may stand in any order, and among others."""
    for labels in label_rows(sheets[0]):
        names = ["_".join(re.findall(r"[^\W_]+", label.lower())) for label in labels]
        for header in headers:
            if all(names.count(name) == 1 for name in header):
                return _numbers(sheets, {name: names.index(name) for name in header})
    return None


def _as_published(path: Path, sheets: list[Sheet], comoving: bool | None, given: Mapping) -> Rows:
    """Return z, energy_ev and a density, sorted, from a field as models of the EBL are laid out."""
    text = Sheet([line for sheet in sheets[:2] for line in sheet.preamble], " ")
    layout, labels = _as_list(sheets) or (None, re.findall(WORDS["logarithm"], text.prose))
    named = [split_unit(label, _parse) for label in labels]
    stated = [unit for _, unit in named if unit is not None]
    stated = stated if len(stated) == 2 else stated + units_in_prose(text, _parse)
    forms = [form_of(name) for name, _ in named]
    if "log" in forms:
        raise InputError("it holds logarithms. Write log10 if that is their base.")
    if "scaled" in forms:
        stated = [unit for unit in stated if _is_axis(unit)]  # a factor may multiply or divide
    for name in (name for name, unit in named if unit is None and not layout):
        raise InputError(f'"{name}" is not understood. Write it as in "log10(E/eV)".')
    sorts = ["axis", "value"] if layout else ["axis" if _is_axis(n[1]) else "value" for n in named]
    logs = [sort for sort, form in zip(sorts, forms, strict=True) if form == "lg"]
    rows = _numbers(sheets, layout, logs) if layout else _as_matrix(sheets, text, logs)
    comoving = _is_comoving(text.prose) if comoving is None else comoving
    axis, unit = _settled(path, given, stated, comoving)

    for row in rows[rows.axis == 0]:
        _refuse(row, "the energy or wavelength is 0. Start above it.")
    energy = (rows.axis * axis).to(u.eV, u.spectral())
    if energy.min() > 30 * u.eV or energy.max() < 1e-5 * u.eV:
        raise InputError(
            f"in {axis}, its photons have {energy.min():.2g} to {energy.max():.2g}, far "
            "from any background light. Give the right energy_unit."
        )
    if 0 < (first := rows.z.min()) < _TODAY:
        warn(f"{path}: its first redshift, {first:g}, stands for today.")
        rows.z[rows.z == first] = 0.0
    rows.axis, rows.value = energy.value, _to_density(rows.value * unit, energy)
    rows.dtype.names = "line", "z", "energy_ev", _DENSITIES[bool(comoving)]
    return rows[np.lexsort((energy.value, rows.z))]


def _as_list(sheets: list[Sheet]) -> tuple[dict[str, int], list[str]] | None:
    """Return the places in a row for each redshift and energy, and the two labels with units."""
    for labels in label_rows(sheets[0]):
        rest = {n: t for n, t in enumerate(labels) if not re.fullmatch(WORDS["redshift_label"], t)}
        units = {n: split_unit(label, _parse)[1] for n, label in rest.items()}
        values = [n for n in rest if _is_density(units[n])]
        named = [n for n in rest if re.match(WORDS["photon_axis"], rest[n]) and n not in values]
        axes = [n for n in rest if _is_axis(units[n])] or named[:1]
        values = values or [n for n in rest if n not in axes]
        if len(labels) - len(rest) == len(values) == 1 and axes:
            (z,) = set(range(len(labels))) - rest.keys()
            return {"z": z, "axis": axes[0], "value": values[0]}, [rest[axes[0]], rest[values[0]]]
    return None


def _as_matrix(sheets: list[Sheet], text: Sheet, logs: list[str]) -> Rows:
    """Read a row for each wavelength or energy. The redshifts are the first row, or a remark."""
    width, first = sheets[-1].width, [cell for cell in sheets[0].rows[0] if cell]
    corner = first[0] if len(first) == width and is_number(first[0]) else "0"
    if (z := _redshifts(first, width - 1) if to_number(corner) <= 0 else None) is not None:
        top = Sheet([], sheets[0].delimiter, sheets[0].rows[1:], sheets[0].lines[1:])
        sheets = [sheet for sheet in (top, *sheets[1:]) if sheet.rows]
    for line in text.prose.splitlines() if z is None else ():
        after = "".join(re.split(r"(?i)\bz|redshift", line, maxsplit=1)[1:])
        numbers = re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?", after)
        if len(numbers) == 3 and re.search(r"(?i)step|dz", after):  # "0-3 in steps of 1"
            start, end, step = map(float, numbers)
            is_even = np.isclose(start + step * (width - 2), end)
            numbers = [f"{start + step * n:.10f}" for n in range(width - 1)] * bool(is_even)
        z = _redshifts(numbers, width - 1) if z is None else z
    places = {f"column {n + 1}": n for n in range(width)}
    logs = [name for name, n in places.items() if ("value" if n else "axis") in logs]
    rows: Rows = _numbers(sheets, places, logs) if z is not None and sheets else None
    if z is None or rows is None or len(set(rows["column 1"])) < len(rows):
        raise InputError(
            'no photon field is found. Give columns labelled as in "z  energy [eV]  '
            'n [1 / (eV cm3)]", or a row for each wavelength under a first row of redshifts.'
        )
    axis, *values = (rows[name] for name in places)
    columns = np.broadcast_arrays(rows.line, z[:, None], axis, values)
    return _records(columns, names=["line", "z", "axis", "value"]).ravel()


def _redshifts(cells: list[str], count: int) -> np.ndarray | None:
    if count < 2 or len(cells) not in (count, count + 1) or not all(map(is_number, cells[-count:])):
        return None
    z = np.array([to_number(cell) for cell in cells[-count:]])
    return z if np.all(np.diff(z) > 0) and z[0] >= 0 and z[-1] < 100 else None


def _parse(text: str) -> u.UnitBase | None:
    for pattern, spelling in WORDS["photon_spellings"].items():
        text = re.sub(pattern, spelling, text)
    unit = multiply_out(text, "photon_fields")
    return unit if _is_axis(unit) or _is_density(unit) else None


def _is_axis(unit: u.UnitBase | None) -> bool:
    return unit is not None and unit.is_equivalent((u.eV, u.m, u.Hz))


def _is_density(unit: u.UnitBase | None) -> bool:
    return unit is not None and _to_density(1 * unit, 1 * u.eV) is not None


def _to_density(values: u.Quantity, energy: u.Quantity) -> Any:
    """Return n(ε) from n, εn, ε²n, νIν, Iν or Iλ, which the unit tells apart; else None."""
    from_intensity = 4 * np.pi * u.sr / (constants.c * energy**2)
    frequency, wavelength = (energy.to(unit, u.spectral()) for unit in (u.Hz, u.m))
    factors = [energy**-power for power in range(3)]
    factors += [from_intensity * step for step in (1, frequency, wavelength)]
    fitting = [factor for factor in factors if (values.unit * factor.unit).is_equivalent(_DENSITY)]
    return (values * fitting[0]).to_value(_DENSITY) if fitting else None


def _is_comoving(text: str) -> bool | None:
    said = {word.replace("-", "") for word in re.findall(r"co-?moving|\bproper\b", text.lower())}
    is_denied = re.search(r"(?i)\bno[tn]\W(?:in )?(?:co-?moving|proper)", text)
    return said == {"comoving"} if len(said) == 1 and not is_denied else None


def _settled(path: Path, given: Mapping, stated: list, comoving: bool | None) -> list[u.UnitBase]:
    """Return the two units: as given, or else the only one of its sort that is stated. Else ask."""
    units, lines, keys = [], list[str](), ""
    for key, fits in zip(_EXAMPLES, (_is_axis, _is_density), strict=True):
        found = [*filter(fits, [_parse(text)] if (text := given.get(key)) else stated)]
        units += found[:1]
        if not found or any(unit != found[0] for unit in found):
            fault = f'"{text}" is no {key}' if text else f"It does not state one clear {key}"
            lines, keys = [*lines, f"- {fault}. Give {_EXAMPLES[key]}."], f'{keys}, {key} = "UNIT"'
    if comoving is None:
        lines.append("- It does not say if it is per proper or per comoving volume. Look it up.")
        keys += ", comoving = TRUE_OR_FALSE"
    if lines:
        file = json.dumps(path.absolute().as_posix(), ensure_ascii=False)
        lines = ["the photon field cannot be read as it stands.", *lines]
        lines += ["Say so in a remark above its rows, or under [propagation]:"]
        raise InputError("\n".join([*lines, f"    ebl = {{ file = {file}{keys} }}"]))
    return units
