"""A population's evolution, from a user's table."""

from pathlib import Path

from uhecr_jax.data.reader._physics import _evolution_columns
from uhecr_jax.sources.evolution import TabulatedEvolution


def read_evolution(path: Path, z_max: float) -> TabulatedEvolution:
    """Read the columns `z factor`, or z and the column after it, under any name."""
    return TabulatedEvolution(*_evolution_columns(path, z_max))
