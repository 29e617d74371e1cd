"""The memory that a resolution needs, so that one too fine is refused before it is tried."""

from uhecr_jax.support.errors import InputError
from uhecr_jax.transport.clock import Clock
from uhecr_jax.transport.grid import Grid

# In bytes, a little above the measured peaks. An unknown is one node of one cell at one step.
LIMIT, LIBRARIES = 8e9, 1e9
PER_UNKNOWN = 1300  # while its rates are made
PER_DENSITY = 12  # of one nucleus at one unknown
PER_NODE = 50e3  # where its nucleons land
PER_OBSERVED_NODE = 400e3  # with its weights in the data's bins, and in those of the fit's picture
FOR_GRADIENTS = 3e9


def check_memory(grid: Grid, clock: Clock, nuclei: int = 0, per_node: float = PER_NODE) -> None:
    """Refuse what outgrows the limit, with the densities of `nuclei` held at every epoch."""
    per_node += clock.steps * (PER_UNKNOWN + nuclei * PER_DENSITY)
    if (needed := LIBRARIES + grid.nodes * grid.cells * per_node) > LIMIT:
        raise InputError(
            f"{clock.steps} steps and {grid.cells} cells of {grid.nodes} nodes would need about "
            f"{needed / 1e9:.1f} GB, and the limit is {LIMIT / 1e9:g} GB. Take wider cells or "
            "fewer steps."
        )


def gradients_at_once(grid: Grid, clock: Clock, nuclei: int) -> int:
    """Return how many threads have room for a transposed solve each."""
    each = clock.steps * grid.nodes * grid.cells * nuclei * PER_DENSITY
    return max(int(FOR_GRADIENTS // each), 1)
