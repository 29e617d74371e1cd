"""The few epochs from which a source's injection at all the others follows.

While its parameters stay in their ranges, a source's history lies in a small space of functions of
z: one function if its evolution is fixed, about fifteen if m is free. The response needs only them.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from uhecr_jax.model.injection import spectrum_at_epochs
from uhecr_jax.model.model import Model
from uhecr_jax.parameters.names import Ranges, Values, declarations
from uhecr_jax.solver.grid import Grid

TOLERANCE = 2e-5
SAMPLES = 256
_MOST_TRUSTED, _SPARE_EPOCHS = SAMPLES // 8, 2


def history_parameters(model: Model, index: int) -> set[str]:
    """Return the parameters that may change how a population depends on z."""
    source = model.populations[index]
    if source.placement.nearest is None:
        return source.history_parameters()
    cosmology = declarations({"propagation.cosmology": model.propagation.cosmology})
    return source.history_parameters() | set(cosmology)


@partial(jax.jit, static_argnums=(1, 3))
def _histories(
    model: Model, index: int, samples: Values, by_shell: bool
) -> Float[Array, "sample epoch"]:
    epochs = np.arange(model.clock.steps + 1)

    def of(values: Values) -> Array:
        changed = model.with_raw_values(values)
        source, cosmology = changed.populations[index], changed.propagation.cosmology
        histories = source.placement.history(cosmology, model.clock, epochs)[None]
        if by_shell and source.placement.has_directions:
            histories = jnp.vstack(
                [histories, source.placement.shell_histories(cosmology, model.clock)]
            )
        if not source.depends_on_z:
            return histories
        coarse = Grid.covering(model.grid.lg_edges[0], model.grid.lg_edges[-1], width=0.3, nodes=1)
        spectra = spectrum_at_epochs(source, coarse, model.clock, epochs)
        return histories[:, None] * spectra.reshape(len(epochs), -1).T

    return (jax.vmap(of)(samples) if samples else of({})).reshape(-1, len(epochs))


def _samples(model: Model, ranges: Ranges) -> dict[str, np.ndarray]:
    """Return random points, some at the ends of each range."""
    generator, samples = np.random.default_rng(0), {}
    for name, (low, high) in ranges.items():
        shape = np.shape(model.values()[name])
        places = generator.uniform(-0.05, 1.05, (SAMPLES, *shape)).clip(0, 1)
        samples[name] = low + (high - low) * places
    return samples


def _every_epoch(steps: int, first: int, end: int) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the basis of all the epochs in a range, which is counted from today."""
    epochs = steps - np.arange(max(first, 0), min(end, steps))
    return tuple(epochs.tolist()), np.eye(steps + 1)[epochs]


def history_basis(
    model: Model, index: int, ranges: Ranges, by_shell: bool
) -> tuple[tuple[int, ...], Float[np.ndarray, "chosen epoch"]]:
    """Return the chosen epochs, and the matrix that spreads their values over all the epochs.

    With `by_shell`, they also serve each distance of a population that has positions.
    """
    shaping, steps = history_parameters(model, index), model.clock.steps
    varying = {name: span for name, span in ranges.items() if name in shaping}
    if not np.isfinite([*varying.values()]).all():  # no samples cover an open range
        return _every_epoch(steps, 0, steps)
    sampled = _histories(model, index, _samples(model, varying), by_shell)
    # From today backwards; nothing is injected at the start.
    rest = np.array(sampled, float)[:, :0:-1]
    peaks = np.nan_to_num(abs(rest).max(axis=1))
    rest = rest[peaks > 1e-20 * peaks.max()] / peaks[peaks > 1e-20 * peaks.max(), None]
    # Far sources count less than near ones, so an error is judged against the nearer injection.
    scale = np.maximum.accumulate(abs(rest), axis=1).clip(min=1e-7)
    tolerance = max(TOLERANCE, 1e3 * np.finfo(sampled.dtype).eps)
    chosen, functions, reached = [], [], np.flatnonzero(rest.any(axis=0))
    # Empirical interpolation: choose the epoch of the largest error, take that sample as a basis
    # function, and subtract it from them all.
    while len(rest) and (error := abs(rest) / scale).max() > tolerance:
        sample, epoch = np.unravel_index(error.argmax(), error.shape)
        chosen.append(int(epoch))
        functions.append(rest[sample] / rest[sample, epoch])
        rest -= np.outer(rest[:, epoch], functions[-1])
        # A feature that travels, as a source at a free distance does, may fall between the samples.
        if varying and len(chosen) > min(_MOST_TRUSTED, 0.75 * len(reached)):
            return _every_epoch(steps, reached[0] - _SPARE_EPOCHS, reached[-1] + 1 + _SPARE_EPOCHS)
    if not chosen:
        return (steps,), np.eye(steps + 1)[-1:]
    # Recombine the functions, so that each is 1 at its own epoch and 0 at the other chosen ones.
    spread = np.linalg.solve(np.array(functions)[:, chosen], np.array(functions))
    epochs = tuple(steps - back for back in chosen)
    return epochs, np.pad(spread[:, ::-1], ((0, 0), (1, 0)))
