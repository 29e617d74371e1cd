"""A scan's folder: whose it is, and the chunks that are finished.

A chunk is any range of points, so a scan may go on with other devices and chunks of another size.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import release
from uhecr_jax.storage.archives import Arrays, read_arrays, write_arrays
from uhecr_jax.storage.files import write_text
from uhecr_jax.storage.folders import FILES, UNFINISHED_SCAN, set_aside

FORMAT_VERSION = 1
MARKS = ("scan.json", "result.json", "scan.nc", "scan.png")  # of any earlier run
_CHUNK = re.compile(r"(\d+)-(\d+)\.npz")


def split(ranges: Iterable[range], size: int) -> Iterator[range]:
    """Yield the ranges in pieces of at most this size."""
    for whole in ranges:
        for first in range(0, len(whole), size):
            yield whole[first : first + size]


def gaps(whole: range, done: Iterable[range]) -> list[range]:
    """Return the parts of a range that none of the others covers."""
    found, reached = [], whole.start
    for chunk in sorted(done, key=lambda chunk: chunk.start):
        found.append(range(reached, min(chunk.start, whole.stop)))
        reached = max(reached, chunk.stop)
    return [gap for gap in (*found, range(reached, whole.stop)) if gap]


@dataclass(frozen=True)
class Store:
    """The folder of the scan with this `key`, a digest of all that its numbers depend on.

    The key holds within one release. scan.json names that release, and lists the keys under which
    `earlier` releases stored points of the same scan.
    """

    folder: Path
    key: str

    @property
    def stamp(self) -> dict[str, str | int]:
        """What marks a file as this scan's."""
        return {"format_version": FORMAT_VERSION, "scan_key": self.key}

    def foreign_file(self) -> Path | None:
        """Return a result or a chunk of anything else in the folder, if there is one."""
        if self.is_claimed():  # a fit may have written its result here since
            is_own = self._read("result.json").get("scan_key") in self._keys()
            suspects = [] if is_own else [self.folder / "result.json"]
        else:
            suspects = [*(self.folder / name for name in MARKS), *self._chunk_files()]
        return next((path for path in suspects if path.exists()), None)

    def is_claimed(self) -> bool:
        """Return whether this scan has begun in the folder."""
        return self._read("scan.json").get("scan_key") == self.key

    def by_another_release(self) -> "Store | None":
        """Return the store of the scan in the folder, if another release made it."""
        note = self._read("scan.json")
        if "scan_key" not in note or note.get("release") == release():
            return None
        if note.get("format_version") != FORMAT_VERSION:
            raise InputError(f"{self.folder} holds a scan in a newer format. Upgrade uhecr-jax.")
        return Store(self.folder, note["scan_key"])

    def adopt(self, other: "Store") -> None:
        """Take another release's chunks as this scan's. Their files stay as they are."""
        self._note(earlier=sorted(other._keys()))

    def claim(self) -> None:
        """Make the folder this scan's. An earlier result stays until the new one is whole.

        Another scan's chunks are deleted, unless another release made them: this one may be
        unable to make them again. Files that only have the names of a scan's are set aside.
        """
        if self.by_another_release():
            set_aside(
                self.folder, [self.folder / name for name in (*FILES["scan"], *UNFINISHED_SCAN)]
            )
        if not self.is_claimed():
            if key := self._read("scan.json").get("scan_key"):
                for chunk in Store(self.folder, key).finished(tidy=False):
                    self._path(chunk).unlink()
                (self.folder / "scan.json").unlink()
            set_aside(self.folder, [self.folder / "scan.json", *self._chunk_files()])
            self._note()

    def finished(self, tidy: bool = True) -> list[range]:
        """Return the chunks that are stored whole. Others are set aside, to be made again."""
        found, damaged, keys = [], [], self._keys()
        for path, chunk in self._chunk_files().items():
            columns = read_arrays(path) or {}
            is_own = str(columns.get("scan_key")) in keys and "format_version" in columns
            if is_own and len(columns.get("deviance", ())) == len(chunk):
                found.append(chunk)
            else:
                damaged.append(path)
        if tidy:
            set_aside(self.folder, damaged)
        return found

    def add(self, chunk: range, columns: Arrays) -> None:
        """Store a chunk atomically."""
        write_arrays(self._path(chunk), {**columns, **self.stamp})

    def names(self, chunk: range) -> list[str]:
        """Return the names of a chunk's columns."""
        with np.load(self._path(chunk), allow_pickle=False) as stored:
            # NumPy before 2.2 stored the option allow_pickle as if it were a column.
            return [name for name in stored.files if name not in (*self.stamp, "allow_pickle")]

    def column(self, name: str, chunks: list[range]) -> np.ndarray:
        """Return one value for each point up to the last chunk's end; zero where there is none."""
        whole = np.empty(0)
        for chunk in chunks:
            with np.load(self._path(chunk), allow_pickle=False) as stored:
                part = stored[name]
            if not len(whole):
                whole = np.zeros((max(chunk.stop for chunk in chunks), *part.shape[1:]), part.dtype)
            whole[chunk.start : chunk.stop] = part
        return whole

    def _path(self, chunk: range) -> Path:
        return self.folder / "chunks" / f"{chunk.start}-{chunk.stop}.npz"

    def _chunk_files(self) -> dict[Path, range]:
        matches = ((path, _CHUNK.fullmatch(path.name)) for path in self.folder.glob("chunks/*"))
        return {path: range(int(match[1]), int(match[2])) for path, match in matches if match}

    def _note(self, **further: Any) -> None:
        note = {**self.stamp, "release": release(), **further}
        write_text(self.folder / "scan.json", json.dumps(note) + "\n")

    def _read(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / name).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _keys(self) -> set[str]:
        earlier = self._read("scan.json").get("earlier", ()) if self.is_claimed() else ()
        return {self.key, *earlier}
