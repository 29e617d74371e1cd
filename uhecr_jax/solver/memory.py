"""The memory that a resolution needs, so that one too fine is refused before it is tried."""

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.machine import MEMORY_VARIABLE, allowed_memory, device_memory
from uhecr_jax.solver.clock import ORDER, Clock
from uhecr_jax.solver.grid import Grid

# In bytes, a little above the measured peaks. An unknown is one node of one cell at one step.
LIMIT = 8e9  # where the machine does not tell its memory
LIBRARIES = 1e9
PER_UNKNOWN = 1300  # while its rates are made
PER_DENSITY = 12  # of one nucleus at one unknown
PER_NODE = 50e3  # where its nucleons land
PER_OBSERVED_NODE = 400e3  # with its weights in the bins of a usual fit, and of its picture
_PER_WEIGHT = 32  # of one row and mass number at one node, with its copies
_PER_ENTRY = 32  # of a response, likewise
_PER_CASCADE_FIELD = 1000  # the channels of pions and pairs on one field, at one unknown
_SHARE_ON_DEVICE = 0.5  # a peak holds each table twice, and an accelerator gets one copy
FOR_GRADIENTS = 3e9  # all the adjoint solves on a CPU together


def check_bytes(needed: float, what: str, remedy: str = "", on_device: float | None = None) -> None:
    """Refuse what outgrows the limit. All of it may go to an accelerator, or only `on_device`."""
    on_device = needed if on_device is None else on_device
    if (room := device_memory()) and on_device > room:
        raise InputError(
            f"{what} would need about {on_device / 1e9:.1f} GB on the accelerator, which has "
            f"{room / 1e9:.3g} GB. {remedy}JAX_PLATFORMS=cpu uses the host's memory instead."
        )
    if LIBRARIES + needed > (limit := allowed_memory() or LIMIT):
        raise InputError(
            f"{what} would need about {(LIBRARIES + needed) / 1e9:.1f} GB, and the limit is "
            f"{limit / 1e9:.3g} GB. {remedy}The limit is this machine's memory, unless "
            f"{MEMORY_VARIABLE} sets it in GB."
        )


def _check_nodes(grid: Grid, clock: Clock, per_node: float, what: str = "") -> None:
    what += f"{clock.steps} steps and {grid.cells} cells of {grid.nodes} nodes"
    needed = grid.nodes * grid.cells * per_node
    check_bytes(needed, what, "Take wider cells or fewer steps. ", _SHARE_ON_DEVICE * needed)


def check_memory(grid: Grid, clock: Clock, nuclei: int = 0, per_node: float = PER_NODE) -> None:
    """Refuse a solve that outgrows it, with the densities of `nuclei` held at every epoch."""
    _check_nodes(grid, clock, per_node + clock.steps * (PER_UNKNOWN + nuclei * PER_DENSITY))


def check_rows(grid: Grid, clock: Clock, rows: int, heaviest: int, columns: int = 0) -> None:
    """Refuse rows whose weights, and whose response of so many `columns` a node, outgrow it."""
    per_row = heaviest * _PER_WEIGHT + columns * _PER_ENTRY
    check_memory(grid, clock, per_node=max(PER_NODE + rows * per_row, PER_OBSERVED_NODE))


def check_cascade(grid: Grid, clock: Clock, fields: int, betas: int, rows: int) -> None:
    """Refuse a cascade whose channels' rates, and the weights of some rows, outgrow it."""
    per_unknown = _PER_CASCADE_FIELD * fields + 2 * 8 * rows * (2 * fields + betas + 1)
    _check_nodes(grid, clock, per_unknown * clock.steps, "the cascade on ")


def adjoint_bytes(grid: Grid, clock: Clock, nuclei: int, columns: int) -> int:
    """Return what one row of an adjoint solve takes, with so many `columns` a node."""
    numbers = (ORDER + 3) * nuclei + 8 * clock.steps + 3 * columns
    return 8 * numbers * grid.nodes * grid.cells
