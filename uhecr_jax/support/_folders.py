"""A folder of results, which holds an old result or the new one, whole."""

import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from uhecr_jax.support.errors import warn
from uhecr_jax.support.files import set_aside

FORMATS = ("png", "pdf", "svg")
RESULT_FILES = ("result.json", "parameters.tex", "cite.bib")


def picture_files(*names: str) -> tuple[str, ...]:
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
        *picture_files("realisations", "sky"),
        *picture_files("spectrum", "origins", "neutrinos", "messengers", "escaping"),
    ),
    "lengths": ("lengths.ecsv", *picture_files("lengths")),
    "fit": (*RESULT_FILES, "best.toml", *picture_files("fit", "messengers", "sky")),
    "sample": (*RESULT_FILES, "posterior.nc", *picture_files("fit", "corner", "messengers", "sky")),
    "scan": (*RESULT_FILES, "scan.nc", *picture_files("scan")),
    "event": ("result.json", *picture_files("event")),
    "simulate": ("mock.toml", "mock-*.ecsv"),
    "paper": ("claims.ecsv", *picture_files("figure[0-9][0-9]")),
}
RIVALS = ("fit", "sample", "scan", "event")  # they share result.json, so one replaces another
UNFINISHED_SCAN = ("scan.json", "chunks")


def replaced_by(command: str) -> tuple[str, ...]:
    """Return the patterns of the earlier results that a command replaces."""
    rivals = RIVALS if command in RIVALS else (command,)
    return tuple(dict.fromkeys(pattern for rival in rivals for pattern in FILES[rival]))


@contextmanager
def replacing(
    folder: Path, command: str, overwrite: bool, inputs: Iterable[str | Path] = ()
) -> Iterator[Path]:
    """Yield a hidden folder to write in. If the block succeeds, its files become the result.

    With `overwrite`, what other commands wrote is moved to a subfolder, unless it is among the
    `inputs` of this run or belongs with them. Files of the user's own stay.
    """
    folder.mkdir(parents=True, exist_ok=True)
    staging = folder / f".partial-{uuid.uuid4().hex[:12]}"
    new, old = staging / "new", staging / "old"
    try:
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        gone, stale, read = _earlier(
            folder, command, overwrite, {Path(p).resolve() for p in inputs}
        )
        written = sorted(new.iterdir(), key=lambda path: path.name == FILES[command][0])
        gone |= {folder / path.name for path in written if (folder / path.name).exists()}
        leaving = sorted(gone, key=lambda path: path.name != FILES[command][0])
        moves = [(path, old / path.name) for path in leaving]
        _move_all([*moves, *((path, folder / path.name) for path in written)])
    except OSError as error:
        if error.filename is None or staging.name in str(error.filename):
            error.filename = str(folder)  # the hidden one means nothing to the user
        raise
    finally:
        if not (old.is_dir() and any(old.iterdir()) and any(new.iterdir())):  # or they are lost
            shutil.rmtree(staging, ignore_errors=True)
    for path in sorted(read - gone):
        warn(f"{path} is from the earlier result, and stays only because this run reads it.")
    if stale := stale - gone:
        kept_in = set_aside(sorted(stale))
        warn(f"what another command wrote in {folder} is kept in {kept_in}.")


def _earlier(
    folder: Path, command: str, overwrite: bool, inputs: set[Path]
) -> tuple[set[Path], set[Path], set[Path]]:
    """Return the files that the new result replaces, those of others that it outdates, and those
    of the old result that it has read."""

    def found(patterns: Iterable[str]) -> set[Path]:
        return {path for pattern in patterns for path in folder.glob(pattern)}

    def are_read(paths: set[Path]) -> bool:
        return any(path.resolve() in inputs for path in paths)

    own, stale = found(replaced_by(command)), set()
    if overwrite and command in RIVALS and command != "scan":
        own |= found(UNFINISHED_SCAN)
    for other in FILES:
        if FILES[other][0] in replaced_by(command) or not found(FILES[other][:1]):
            continue
        theirs = found([*replaced_by(other), *UNFINISHED_SCAN * (other in RIVALS)])
        own -= theirs  # two commands draw messengers.png
        if overwrite and not are_read(theirs):
            stale |= theirs
    read = {path for path in own if are_read({path})}
    return own - read, stale, read


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Rename them all, or none."""
    done = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            with suppress(OSError):
                target.rename(source)
        raise
