"""Public files that may not be bundled: fetched once, checked, and kept."""

import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from uhecr_jax.core.errors import InputError
from uhecr_jax.storage.cache import default_directory
from uhecr_jax.storage.files import atomic, checksum

HOST = "https://raw.githubusercontent.com"
PATIENCE = 30  # seconds without a byte
_BUSY = (429, 502, 503, 504)  # answers after which it is worth asking again
_PAUSES = (1, 3, 9)  # seconds before each further try, unless the server names them


class Repository(NamedTuple):
    """A commit on GitHub, and the licence that its repository states."""

    name: str
    commit: str
    licence: str


class Remote(NamedTuple):
    """A file in a repository, its SHA-256, and its place in the data folder."""

    repository: Repository
    path: str
    sha256: str
    kept_as: str

    @property
    def url(self) -> str:
        """Its address, on GitHub or under $UHECR_JAX_MIRROR."""
        host = os.environ.get("UHECR_JAX_MIRROR") or HOST
        return f"{host.rstrip('/')}/{self.repository.name}/{self.repository.commit}/{self.path}"

    @property
    def local(self) -> Path:
        """Where it is kept."""
        return data_directory() / self.kept_as

    @property
    def is_here(self) -> bool:
        """Whether it is kept, and unaltered."""
        return self.local.is_file() and checksum(self.local) == self.sha256


def data_directory() -> Path:
    """Return $UHECR_JAX_DATA, or the folder `data` in the cache."""
    return Path(os.environ.get("UHECR_JAX_DATA") or default_directory() / "data").expanduser()


def fetch(*remotes: Remote) -> list[Path]:
    """Return where some files are kept, after downloading those that are not."""
    missing = [remote for remote in remotes if not remote.is_here]
    for done, remote in enumerate(missing):
        if remote.local.exists():
            raise InputError(
                f"{remote.local} is not the published file: its checksum differs. Delete it, or "
                "give it by its path if you changed it."
            )
        try:
            _download_patiently(remote)
        except (OSError, ValueError) as error:
            wanted = "".join(f"\n  {remote.url}\n  as {remote.local}" for remote in missing[done:])
            raise InputError(
                f"the download failed, because {_reason(error)}. Try again, or save{wanted}"
            ) from None
    return [remote.local for remote in remotes]


def _reason(error: Exception) -> str:
    from requests import HTTPError, RequestException
    from requests.exceptions import SSLError

    if isinstance(error, HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, SSLError):
        cause = re.search(r"\[SSL[^]]*\] ?([^(]*)", str(error))
        return (
            f"no secure connection was made ({cause[1].strip() if cause else error}; behind a "
            "proxy with a certificate of its own, $REQUESTS_CA_BUNDLE names that)"
        )
    if isinstance(error, RequestException):
        return "the server could not be reached, or broke off"
    if isinstance(error, OSError):
        return f"the folder cannot be written ({error.strerror}; $UHECR_JAX_DATA names another)"
    return "what arrived is not the published file"


def _download_patiently(remote: Remote) -> None:
    from requests import HTTPError

    for pause in _PAUSES:
        try:
            return _download(remote)
        except HTTPError as error:
            if error.response is None or error.response.status_code not in _BUSY:
                raise
            asked = error.response.headers.get("Retry-After", "")
            time.sleep(min(int(asked), PATIENCE) if asked.isdecimal() else pause)
    return _download(remote)


def _download(remote: Remote) -> None:
    import pooch
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress

    source = remote.repository
    print(
        f"Downloading {remote.local.name} from github.com/{source.name} ({source.licence})",
        file=sys.stderr,
    )
    console = Console(stderr=True)
    bars = Progress(
        BarColumn(), DownloadColumn(), console=console, transient=True,
        disable=not (console.is_terminal or console.is_jupyter),
    )  # fmt: skip
    with bars:
        task = bars.add_task("")
        bar = _Bar(lambda total, advance: bars.update(task, total=total or None, advance=advance))
        downloader = pooch.HTTPDownloader(progressbar=bar, chunk_size=2**16, timeout=PATIENCE)
        # Not `pooch.retrieve`: only its owner may read the temporary file that it renames.
        with atomic(remote.local) as temporary:
            downloader(remote.url, str(temporary), None)
            if checksum(temporary) != remote.sha256:
                raise ValueError("the checksum differs")


class _Bar:
    """What Pooch asks of a progress bar."""

    def __init__(self, show: Callable[[int, int], Any]) -> None:
        self.show, self.total = show, 0

    def update(self, size: int) -> None:
        self.show(self.total, size)

    def reset(self) -> None:
        """Pooch calls it before it fills the bar, which then goes away."""

    close = reset
