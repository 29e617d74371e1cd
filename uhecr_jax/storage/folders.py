"""A folder of results. It holds the old result or the new one, whole, and loses no one's file.

A manifest has the checksum of every file that a command wrote. Only a file that matches it is ever
deleted. Whatever else is in the way moves into `earlier-N/`.
"""

import itertools
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from uhecr_jax.core.errors import InputError, warn
from uhecr_jax.storage.files import checksum, write_text

FORMATS = ("png", "pdf", "svg")
RESULT_FILES = ("result.json", "parameters.tex", "cite.bib")
MANIFEST, MANIFEST_VERSION, LOCK = ".manifest.json", 1, ".lock-uhecr-jax"
Manifest = dict[str, dict[str, str]]  # by command, the checksum of each file


def _pictures(*names: str) -> tuple[str, ...]:
    """Return every file that these pictures may be written to."""
    endings = (*(f".{ending}" for ending in FORMATS), "-curves.ecsv")
    return tuple(name + ending for name in names for ending in endings)


def _tables(*names: str) -> tuple[str, ...]:
    return tuple(f"{name}.ecsv" for name in names)


# What each command writes, as patterns. The first is written last, and shows that it ran.
FILES = {
    "spectrum": (
        *_tables("spectrum", "origins", "composition", "isotopes", "neutrinos", "escaping"),
        *_tables("realisations", "photons"),
        "secondaries.json",
        *_pictures("realisations", "sky", "galaxy"),
        *_pictures("spectrum", "origins", "neutrinos", "messengers", "escaping"),
    ),
    "lengths": ("lengths.ecsv", *_pictures("lengths")),
    "fit": (*RESULT_FILES, "best.toml", *_pictures("fit", "messengers", "sky")),
    "sample": (*RESULT_FILES, "posterior.nc", *_pictures("fit", "corner", "messengers", "sky")),
    "scan": (*RESULT_FILES, "scan.nc", *_pictures("scan")),
    "event": ("result.json", *_pictures("event", "origin")),
    "simulate": ("mock.toml", "mock-*.ecsv"),
    "paper": ("claims.ecsv", *_pictures("figure[0-9][0-9]")),
}
RIVALS = ("fit", "sample", "scan", "event")  # they share result.json, so one replaces another
UNFINISHED_SCAN = ("scan.json", "chunks")


def replaced_by(command: str) -> tuple[str, ...]:
    """Return the patterns of the earlier results that a command replaces."""
    rivals = RIVALS if command in RIVALS else (command,)
    return tuple(dict.fromkeys(pattern for rival in rivals for pattern in FILES[rival]))


@contextmanager
def occupied(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, and first put back what a killed one left half moved."""
    from filelock import FileLock, Timeout

    made = [path for path in (folder, *folder.parents) if not path.exists()]
    lock = FileLock(folder / LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another run is writing into {folder}. Wait for it to end, or choose another folder."
        ) from None
    try:
        for staging in _left_behind(folder):
            _Swap(staging).settle()
        yield
    finally:
        with suppress(OSError):
            (folder / LOCK).unlink()  # while it is held, or it could be the next run's
        lock.release()
        with suppress(OSError):  # input that is refused leaves no empty folder
            for path in made:
                path.rmdir()


def recover(folder: Path) -> None:
    """Put back what a killed run left half moved, unless the folder is in use or read-only."""
    if _left_behind(folder):
        with suppress(InputError, OSError), occupied(folder):
            pass


def _left_behind(folder: Path) -> list[Path]:
    return sorted(
        {path.parent for part in ("new", "old") for path in folder.glob(f".partial-*/{part}")}
    )


@contextmanager
def replacing(
    folder: Path,
    command: str,
    overwrite: bool,
    inputs: Iterable[str | Path] = (),
    adds: bool = False,
) -> Iterator[Path]:
    """Yield a place in an `occupied` folder. If the block succeeds, its files are the result.

    With `overwrite`, what other commands wrote is set aside, unless it is among this run's `inputs`
    or belongs with them. A run that `adds` to its own result replaces only what it writes.
    """
    swap = _Swap(folder / f".partial-{uuid.uuid4().hex[:12]}")
    try:
        swap.new.mkdir(parents=True)
        yield swap.new
        manifest, written = _read_manifest(folder), {path.name for path in swap.new.iterdir()}
        replaced, outdated, read = _earlier(folder, manifest, command, overwrite, inputs)
        leaving = written | (set() if adds else (replaced - read) | outdated)
        leaving = {name for name in leaving if os.path.lexists(folder / name)}
        deleted = {name for name in leaving - outdated if _is_as_written(folder / name, manifest)}
        manifest = {
            writer: {name: files[name] for name in files.keys() - leaving}
            for writer, files in manifest.items()
        }
        manifest.setdefault(command, {}).update({n: checksum(swap.new / n) for n in written})
        content = {"format_version": MANIFEST_VERSION, "files": manifest}
        write_text(swap.new / MANIFEST, json.dumps(content, indent=2, sort_keys=True) + "\n")
        swap.move(deleted | {path.name for path in folder.glob(MANIFEST)}, leaving - deleted)
    except OSError as error:
        if error.filename is None or swap.staging.name in str(error.filename):
            error.filename = str(folder)  # the hidden one means nothing to the user
        raise
    finally:
        swap.settle()
    for name in sorted(read - leaving):
        warn(
            f"{folder / name} is from the earlier result, and stays only because this run reads it."
        )


def set_aside(folder: Path, paths: Iterable[Path]) -> None:
    """Move those that exist into a new subfolder, and say so."""
    if existing := [path for path in paths if path.exists()]:
        earlier = _next_earlier(folder)
        for path in existing:
            target = earlier / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
        _warn_of_earlier(earlier)


def _next_earlier(folder: Path) -> Path:
    """Return the first `earlier-N` that a folder does not have yet."""
    paths = (folder / f"earlier-{number}" for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


def _warn_of_earlier(earlier: Path) -> None:
    """Tell the user what was set aside, and where."""
    names = ", ".join(sorted(path.name for path in earlier.iterdir()))
    warn(f"what was in the way is kept in {earlier}: {names}.")


def _read_manifest(folder: Path) -> Manifest:
    """Without one that can be read, no file is known to be ours."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads((folder / MANIFEST).read_bytes())
        if stored["format_version"] == MANIFEST_VERSION:
            return {command: dict(files) for command, files in dict(stored["files"]).items()}
    return {}


def _is_as_written(path: Path, manifest: Manifest) -> bool:
    recorded = [files[path.name] for files in manifest.values() if path.name in files]
    return bool(recorded) and path.is_file() and checksum(path) in recorded


def _earlier(
    folder: Path, manifest: Manifest, command: str, overwrite: bool, inputs: Iterable[str | Path]
) -> tuple[set[str], set[str], set[str]]:
    """Return the files of the result that a command replaces, those of other results that it
    outdates, and those of the first that it has read."""

    def found(patterns: Iterable[str]) -> set[str]:
        return {path.name for pattern in patterns for path in folder.glob(pattern)}

    def result_of(writer: str) -> set[str]:
        writers, patterns = RIVALS if writer in RIVALS else (writer,), replaced_by(writer)
        names = found(patterns)
        listed = {name for rival in writers for name in manifest.get(rival, ())}
        # The manifest does not know a result of release 0.3 or earlier, so its names must tell.
        is_unlisted = found(FILES[writer][:1]) - listed
        has_chunks = overwrite and writer in RIVALS and command != "scan" and found(["scan.json"])
        return (names if is_unlisted else names & listed) | found(
            UNFINISHED_SCAN * bool(has_chunks)
        )

    sources = {Path(path).resolve() for path in inputs}
    read = {path.name for path in folder.iterdir() if path.resolve() in sources}
    replaced, outdated = result_of(command), set()
    for other in FILES:
        if FILES[other][0] not in replaced_by(command):
            files = result_of(other)
            replaced -= files  # two commands draw messengers.png
            if overwrite and not files & read:
                outdated |= files
    return replaced, outdated, replaced & read


class _Swap:
    """The moves from one result to the next, which any later run can finish or undo.

    What leaves waits in `old` to be deleted, or in `kept` to be set aside. The swap is done when
    the `journal` of the arriving files exists, and all have left `new`.
    """

    def __init__(self, staging: Path) -> None:
        self.staging, self.folder, self.journal = staging, staging.parent, staging / "journal.json"
        self.new, self.old, self.kept = (staging / name for name in ("new", "old", "kept"))

    def move(self, deleted: set[str], kept: set[str]) -> None:
        arriving = _marks_last(path.name for path in self.new.iterdir())
        self.old.mkdir()
        self.kept.mkdir()
        write_text(self.journal, json.dumps(arriving))
        for name in reversed(_marks_last(deleted | kept)):
            (self.folder / name).rename((self.kept if name in kept else self.old) / name)
        for name in arriving:
            (self.new / name).rename(self.folder / name)

    def settle(self) -> None:
        """Tidy up after a swap that is done, and undo any other. This too may be cut short."""
        if not self.journal.exists() or any(self.new.iterdir()):
            self._undo()
        if any(self.kept.glob("*")):
            _warn_of_earlier(self.kept.rename(_next_earlier(self.folder)))
        shutil.rmtree(self.old, ignore_errors=True)
        self.journal.unlink(missing_ok=True)
        shutil.rmtree(self.staging, ignore_errors=True)

    def _undo(self) -> None:
        arriving = json.loads(self.journal.read_bytes()) if self.journal.exists() else []
        for name in reversed(arriving):
            if not (self.new / name).exists() and (self.folder / name).exists():
                (self.folder / name).rename(self.new / name)
        left = {path.name: path for place in (self.old, self.kept) for path in place.glob("*")}
        set_aside(self.folder, [self.folder / name for name in left])
        for name in _marks_last(left):
            left[name].rename(self.folder / name)


def _marks_last(names: Iterable[str]) -> list[str]:
    """Sort files so that one which shows that a command ran comes after all the others."""
    marks = {patterns[0] for patterns in FILES.values()}
    return sorted(names, key=lambda name: (name in marks, name))
