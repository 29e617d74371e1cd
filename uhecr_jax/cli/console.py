"""Messages, tables and progress. All text is printed as it is, never as markup."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from uhecr_jax.core.formatting import aligned, printable

if TYPE_CHECKING:
    from rich.progress import Progress


def _write(text: str, stream: TextIO) -> None:
    lines, encoding = "\n".join(map(printable, text.split("\n"))), stream.encoding or "utf-8"
    print(lines.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def say(text: str = "") -> None:
    """Print a result."""
    _write(text, sys.stdout)


def warn(text: str) -> None:
    """Print something that the user should know."""
    _write(f"warning: {text}", sys.stderr)


def fail(text: str) -> None:
    """Print why a command failed."""
    _write(f"error: {text}", sys.stderr)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns."""
    for line in aligned(rows):
        say(line)


@contextmanager
def progress() -> Iterator["Progress"]:
    """Yield Rich progress bars, which show on a terminal and then go away."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    console = Console(stderr=True, markup=False, emoji=False)
    console.quiet = not console.is_terminal  # or Rich 14.0 would leave an empty line
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bars:
        yield bars


@contextmanager
def working(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show that a step is under way. If it has a `total`, tell the function how much is done."""
    with progress() as bars:
        task = bars.add_task(description, total=total)
        yield lambda done: bars.update(task, completed=done)
