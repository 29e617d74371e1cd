"""Progress bars, which show only on a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress


@cache  # the bars of one step within another must share it
def _console() -> "Console":
    from rich.console import Console

    return Console(stderr=True, markup=False, emoji=False)


@contextmanager
def progress() -> Iterator["Progress"]:
    """Yield Rich progress bars, which show on a terminal and then go away."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    console = _console()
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
