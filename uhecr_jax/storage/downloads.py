"""Public files that may not be bundled: fetched once, checked, and kept."""

import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

from uhecr_jax.core.errors import InputError
from uhecr_jax.storage.cache import default_directory
from uhecr_jax.storage.files import atomic, checksum

HOST = "https://raw.githubusercontent.com"
PATIENCE = 30  # seconds without a byte
_BUSY = (429, 502, 503, 504)  # answers after which it is worth asking again
_BACKOFF = 2.0  # it is asked again after 0, 4 and 8 seconds, unless it names the pause
_CHUNK = 2**16  # bytes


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
            _download(remote)
        except (OSError, ValueError) as error:
            wanted = "".join(f"\n  {file.url}\n  as {file.local}" for file in missing[done:])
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


def _download(remote: Remote) -> None:
    # Not Pooch: its retries also wait on a machine that is offline, and only the owner may read
    # the file that it leaves.
    import requests
    from rich.console import Console
    from rich.progress import track
    from urllib3 import Retry

    name, _, licence = remote.repository
    print(f"Downloading {remote.local.name} from github.com/{name} ({licence})", file=sys.stderr)
    retry = Retry(
        connect=0, read=0, other=0, status=3, status_forcelist=_BUSY, raise_on_status=False,
        backoff_factor=_BACKOFF, retry_after_max=PATIENCE,
    )  # fmt: skip
    console = Console(stderr=True)
    with atomic(remote.local) as temporary, requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retry))
        response = session.get(remote.url, stream=True, timeout=PATIENCE)
        response.raise_for_status()
        count = int(response.headers.get("Content-Length", 0)) / _CHUNK or None
        chunks = track(
            response.iter_content(_CHUNK), "", count, console=console, transient=True,
            disable=not (console.is_terminal or console.is_jupyter),
        )  # fmt: skip
        temporary.write_bytes(b"".join(chunks))
        if checksum(temporary) != remote.sha256:
            raise ValueError("the checksum differs")
