"""The way in for a public release, which `published.toml` lists, and for a user's own file."""

import os
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.data.catalogue import Catalogue
from uhecr_jax.data.events import Events
from uhecr_jax.data.hint import Hint, describes_columns
from uhecr_jax.data.measurements import Binned, MassFractions, SkyAverage, Spectrum, Xmax
from uhecr_jax.data.messengers import GammaRays, NeutrinoDetector, PhotonLimits
from uhecr_jax.storage.downloads import Remote, Repository, fetch
from uhecr_jax.storage.files import checksum

TABLES = Path(__file__).with_name("tables")


class Release(NamedTuple):
    """A public data set. Without a `remote` file it is bundled, and states its own conventions."""

    description: str
    citation: str
    remote: Remote | None
    hint: Hint
    conventions: dict[str, Any]


class Collaboration(NamedTuple):
    """Who made a release. Its spectra and masses are of the sky of this `observatory`."""

    name: str = ""
    observatory: str | None = None
    energy_error: float | None = None


def _release(description: str, citation: str, **entry: Any) -> Release:
    hint, conventions, remote = entry.pop("hint", {}), entry.pop("conventions", {}), None
    if "columns" in hint:
        hint["columns"] = tuple(hint["columns"])
    if entry:
        name = entry.pop("repository")
        remote = Remote(Repository(name, **_REPOSITORIES[name]), **entry)
    return Release(description, citation, remote, Hint(**hint), conventions)


_PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text("utf-8"))
_EXPERIMENTS, _REPOSITORIES = _PUBLISHED.pop("experiments"), _PUBLISHED.pop("repositories")
BY_KEY = {
    key: {name: _release(**entry) for name, entry in entries.items()}
    for key, entries in _PUBLISHED.items()
}
DOWNLOADS = {
    (key, name): release.remote
    for key, releases in BY_KEY.items()
    for name, release in releases.items()
    if release.remote
}


def experiment_of(release: str) -> Collaboration:
    """Return the experiment that published a release. That of a catalogue has no name."""
    return Collaboration(**_EXPERIMENTS.get(release.partition("-")[0], {}))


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
    return load(name_or_path, hint, "spectrum")


def load_xmax(name_or_path: str | Path, hint: Hint | None = None) -> Xmax:
    """Return public Xmax data by their name, or read Xmax or ln A data from a file.

    Args:
        name_or_path: A release such as "auger-2019", or a file.
        hint: The columns and units, where a file leaves them open.
    """
    return load(name_or_path, hint, "xmax")


def load_fractions(name_or_path: str | Path, hint: Hint | None = None) -> MassFractions:
    """Return public mass fractions by their name, or read some from a file.

    Args:
        name_or_path: A release such as "auger-2023", or a file.
        hint: The columns and units, where a file leaves them open.
    """
    return load(name_or_path, hint, "fractions")


def load_neutrinos(
    name_or_path: str | Path, hint: Hint | None = None, **keys: Any
) -> NeutrinoDetector:
    """Return a public detector by its name, or read one from a file.

    Args:
        name_or_path: "icecube-2025", "km3net-arca" or a file.
        hint: The columns and units, where the file leaves them open.
        **keys: `flavours`, `bin_width` in decades, `days`, `events` and `background`.
    """
    return replace(load(name_or_path, hint, "neutrinos"), **keys)


def load_gamma_rays(name_or_path: str | Path, hint: Hint | None = None) -> GammaRays:
    """Return a public isotropic gamma-ray flux by its name, or read one from a file.

    Args:
        name_or_path: "fermi-igrb-2015", or a file.
        hint: The columns and units, where a file leaves them open.
    """
    return load(name_or_path, hint, "gamma_rays")


def load_photons(name_or_path: str | Path, hint: Hint | None = None, **keys: Any) -> PhotonLimits:
    """Return public limits on photons by their name, or read some from a file.

    Args:
        name_or_path: "auger-2024", "auger-2022", "ta-2019" or a file.
        hint: The columns and units, where the file leaves them open.
        **keys: The limits' `confidence`, in %.
    """
    return replace(load(name_or_path, hint, "photons"), **keys)


def load_events(name_or_path: Any, hint: Hint | None = None, **keys: Any) -> Events:
    """Return public arrival directions by their name, or read a list of events from a file.

    Args:
        name_or_path: "auger-2022", a file, an Astropy `Table` or a pandas frame.
        hint: The columns and the unit of energy, where the file leaves them open.
        **keys: The `observatory` that saw them.
    """
    return replace(load(name_or_path, hint, "directions"), **keys)


def load_catalogue(name_or_path: Any, hint: Hint | None = None) -> Catalogue:
    """Return a bundled catalogue of sources by its name, or read one from a file.

    Args:
        name_or_path: "starbursts-2022", a file, an Astropy `Table`, a `SkyCoord` with distances,
            or a pandas frame.
        hint: The columns, where the file leaves them open.

    Examples:
        >>> import uhecr_jax as uj
        >>> uj.load_catalogue("starbursts-2022")
        Catalogue of 44 sources, from 2.11 to 109 Mpc
    """
    return load(name_or_path, hint, "catalogue")


def load(name_or_path: Any, hint: Hint | None = None, key: str | None = None) -> Any:
    """Return a public release or a file's table: one for that `key` of [data], or for any."""
    from uhecr_jax.data.reader import read  # listing the releases should not wait for Astropy

    if not isinstance(name_or_path, str | os.PathLike):
        return read(name_or_path, hint or Hint(), key)
    hint, name, path = hint or Hint(), str(name_or_path), Path(name_or_path)
    keys = [key for key, names in BY_KEY.items() if name in names]
    if isinstance(name_or_path, str) and keys:
        key = key or (hint.kind if hint.kind in keys else keys[0])
        if key not in keys:
            advice = f"Choose from: {', '.join(BY_KEY[key])}." if key in BY_KEY else "Give a file."
            held = " and ".join(keys)
            raise InputError(f'"{name}" is a release of {held}, not of {key}. {advice}')
        if describes_columns(hint):
            raise InputError(f'"{name}" comes with its columns and units. Give its name only.')
        remote = DOWNLOADS.get((key, name))
        path = fetch(remote)[0] if remote else TABLES / f"{key}-{name}.ecsv"
        with warnings.catch_warnings(action="ignore"):  # the releases' notes have been checked
            return replace(_read_release(path, hint, key, name), name=name)
    if not os.path.lexists(name):
        names = [name for other in BY_KEY if key in (None, other) for name in BY_KEY[other]]
        advice = suggest(path.name, names) if names and not path.suffix else "Check the path."
        raise InputError(f"{name}: there is no such file or bundled release. {advice}")
    if not describes_columns(hint) and path.is_file() and path.stat().st_size < 2**20:
        for (release_key, release), remote in DOWNLOADS.items():  # a copy of one is read like it
            if key in (None, release_key) and checksum(path) == remote.sha256:
                return _read_release(path, hint, release_key, release)
    return read(path, hint, key)


def _read_release(path: Path, hint: Hint, key: str, name: str) -> Any:
    from uhecr_jax.data.reader import read

    release = BY_KEY[key][name]
    table = read(path, replace(release.hint, block=hint.block, kind=hint.kind), key)
    conventions = {"citation": release.citation, **release.conventions}
    if isinstance(table, Binned):
        conventions["experiment"] = experiment_of(name).name
    if isinstance(table, SkyAverage):
        conventions["observatory"] = experiment_of(name).observatory
    return replace(table, **conventions)
