"""Files written whole or not at all."""

import hashlib
import itertools
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".partial-{uuid.uuid4().hex[:12]}-{path.name}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_ecsv(path: Path, table: Any) -> None:
    """Write an Astropy table atomically."""
    with atomic(path) as temporary:
        table.write(temporary, format="ascii.ecsv")


def set_aside(paths: Sequence[Path]) -> Path:
    """Move those that exist into a new folder beside the first, and return that folder."""
    folders = (paths[0].with_name(f"earlier-{number}") for number in itertools.count(1))
    folder = next(parent for parent in folders if not parent.exists())
    folder.mkdir()
    for path in filter(Path.exists, paths):
        path.rename(folder / path.name)
    return folder


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
