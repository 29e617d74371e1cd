"""The way in for a public release, bundled or downloaded, and for a user's own file."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.events import Events
from uhecr_jax.data.hint import Hint
from uhecr_jax.data.measurements import (
    Binned,
    MassFractions,
    Measurement,
    SkyAverage,
    Spectrum,
    Xmax,
)
from uhecr_jax.data.messengers import GammaRays, NeutrinoDetector, PhotonLimits
from uhecr_jax.data.published import BY_KEY as BY_KEY
from uhecr_jax.data.published import CONVENTIONS, experiment_of
from uhecr_jax.data.published import DOWNLOADS as DOWNLOADS
from uhecr_jax.data.published import FRACTIONS as FRACTIONS
from uhecr_jax.data.published import GAMMA_RAYS as GAMMA_RAYS
from uhecr_jax.data.published import NEUTRINOS as NEUTRINOS
from uhecr_jax.data.published import SPECTRA as SPECTRA
from uhecr_jax.data.published import XMAX as XMAX
from uhecr_jax.data.published import Release as Release
from uhecr_jax.storage.downloads import fetch
from uhecr_jax.storage.files import checksum

TABLES = Path(__file__).with_name("tables")


def load_spectrum(name_or_path: str | Path, hint: Hint | None = None) -> Spectrum:
    """Return a public spectrum by its name, or read one from a file.

    Args:
        name_or_path: A release such as "auger-2020", or a file.
        hint: The columns and units, where a file leaves them open.

    Examples:
        >>> import uhecr_jax as uj
        >>> print(uj.load_spectrum("auger-2020").above(19.0).lg_e_low[0])
        19.0
    """
    return cast(Spectrum, load(name_or_path, hint, "spectrum"))


def load_xmax(name_or_path: str | Path, hint: Hint | None = None) -> Xmax:
    """Return public Xmax data by their name, or read Xmax or ln A data from a file.

    Args:
        name_or_path: A release such as "auger-2019", or a file.
        hint: The columns and units, where a file leaves them open.
    """
    return cast(Xmax, load(name_or_path, hint, "xmax"))


def load_fractions(name_or_path: str | Path, hint: Hint | None = None) -> MassFractions:
    """Return public mass fractions by their name, or read some from a file.

    Args:
        name_or_path: A release such as "auger-2023", or a file.
        hint: The columns and units, where a file leaves them open.
    """
    return cast(MassFractions, load(name_or_path, hint, "fractions"))


def load_neutrinos(
    name_or_path: str | Path, hint: Hint | None = None, **keys: Any
) -> NeutrinoDetector:
    """Return a public detector by its name, or read one from a file.

    Args:
        name_or_path: "icecube-2025", "km3net-arca" or a file.
        hint: The columns and units, where the file leaves them open.
        **keys: `flavours`, `bin_width` in decades, `days`, `events` and `background`.
    """
    return cast(NeutrinoDetector, replace(load(name_or_path, hint, "neutrinos"), **keys))


def load_gamma_rays(name_or_path: str | Path, hint: Hint | None = None) -> GammaRays:
    """Return a public isotropic gamma-ray flux by its name, or read one from a file.

    Args:
        name_or_path: "fermi-igrb-2015", or a file.
        hint: The columns and units, where a file leaves them open.
    """
    return cast(GammaRays, load(name_or_path, hint, "gamma_rays"))


def load_photons(name_or_path: str | Path, hint: Hint | None = None, **keys: Any) -> PhotonLimits:
    """Return public limits on photons by their name, or read some from a file.

    Args:
        name_or_path: "auger-2024", "auger-2022", "ta-2019" or a file.
        hint: The columns and units, where the file leaves them open.
        **keys: The limits' `confidence`, in %.
    """
    return cast(PhotonLimits, replace(load(name_or_path, hint, "photons"), **keys))


def load_events(name_or_path: str | Path, hint: Hint | None = None, **keys: Any) -> Events:
    """Return public arrival directions by their name, or read a list of events from a file.

    Args:
        name_or_path: "auger-2022", or a file.
        hint: The columns and the unit of energy, where the file leaves them open.
        **keys: The `observatory` that saw them.
    """
    return cast(Events, replace(load(name_or_path, hint, "directions"), **keys))


def load_catalogue(name_or_path: str | Path, hint: Hint | None = None) -> Catalogue:
    """Return a bundled catalogue of sources by its name, or read one from a file.

    Args:
        name_or_path: "starbursts-2022", or a file.
        hint: The columns, where the file leaves them open.

    Examples:
        >>> import uhecr_jax as uj
        >>> uj.load_catalogue("starbursts-2022")
        Catalogue of 44 sources, from 2.11 to 109 Mpc
    """
    return cast(Catalogue, load(name_or_path, hint, "catalogue"))


def load(name_or_path: str | Path, hint: Hint | None = None, key: str | None = None) -> Measurement:
    """Return a public release or a file's table: of the kind `key`, or of whichever it is."""
    from uhecr_jax.data.reader import read  # listing the releases should not wait for Astropy

    hint, name = hint or Hint(), str(name_or_path)
    kinds = [kind for kind, names in BY_KEY.items() if name in names]
    if isinstance(name_or_path, str) and kinds:
        key = key or (hint.kind if hint.kind in kinds else kinds[0])
        if key not in kinds:
            raise InputError(
                f'"{name}" is a release of {" and ".join(kinds)}, not of {key}. '
                f"Choose from: {', '.join(BY_KEY[key])}."
            )
        if replace(hint, block=None, kind=None) != Hint():
            raise InputError(f'"{name}" comes with its columns and units. Give its name only.')
        remote = DOWNLOADS.get((key, name))
        path = fetch(remote)[0] if remote else TABLES / f"{key}-{name}.ecsv"
        with warnings.catch_warnings(action="ignore"):  # the releases' notes have been checked
            return replace(_read_release(path, hint, key, name), name=name)
    if not os.path.lexists(name):
        names = BY_KEY[key] if key else [name for releases in BY_KEY.values() for name in releases]
        advice = "Check the path." if Path(name).suffix else suggest(Path(name).name, names)
        raise InputError(f"{name}: there is no such file or bundled release. {advice}")
    if replace(hint, block=None, kind=None) == Hint() and Path(name).is_file():
        for (own_key, release), remote in DOWNLOADS.items():  # a copy of it is read like it
            is_wanted = key in (None, own_key)
            if (
                is_wanted
                and Path(name).stat().st_size < 2**20
                and checksum(Path(name)) == remote.sha256
            ):
                return _read_release(Path(name), hint, own_key, release)
    return read(Path(name), hint, key)


def _read_release(path: Path, hint: Hint, key: str, name: str) -> Measurement:
    from uhecr_jax.data.reader import read

    # A bundled release may have the name of a download, and states its conventions itself.
    hints, conventions = CONVENTIONS.get(name if (key, name) in DOWNLOADS else "", ({}, {}))
    measurement = read(path, replace(hint, **hints), key)
    if isinstance(measurement, Binned):
        conventions = conventions | {"experiment": experiment_of(name).name}
    if isinstance(measurement, SkyAverage):
        conventions["observatory"] = experiment_of(name).observatory
    return replace(measurement, citation=BY_KEY[key][name].citation, **conventions)
