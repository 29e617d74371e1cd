"""The kinds of measurement that a fit takes. Each module here adds one, and is found by itself."""

import pkgutil
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import import_module
from typing import Any

from uhecr_jax.core.errors import InputError, suggest
from uhecr_jax.likelihood._datasets._base import CommonSettings, Dataset
from uhecr_jax.likelihood._shifts import (
    OF_ENERGY,
    OF_MIX,
    OF_TILT,
    OF_WIDTH,
    OF_XMAX,
    Systematics,
)

# Every analysis knows these, so that it can say why one of them has no effect.
ALWAYS = tuple(role.of() for role in (OF_XMAX, OF_ENERGY, OF_WIDTH, OF_TILT, OF_MIX))


@cache
def kinds() -> dict[str, type[Dataset]]:
    """Return each kind by its key in [data], in the order of their terms."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    found = [import_module(f"{__name__}.{name}").KIND for name in names if name[0] != "_"]
    return {kind.key: kind for kind in sorted(found, key=lambda kind: (kind.rank, kind.key))}


def datasets_of(given: Mapping[str, Any], shared: CommonSettings) -> tuple[Dataset, ...]:
    """Return the measurements that are given by key. None of their files is read yet."""
    if unknown := sorted(given.keys() - kinds().keys()):
        raise InputError(f'no kind of measurement "{unknown[0]}". {suggest(unknown[0], kinds())}')
    made: tuple[Dataset, ...] = ()
    for key, kind in kinds().items():
        for entry in listed(given.get(key)):
            made += (kind(entry, shared, made),)
    return made


def listed(given: Any) -> Sequence[Any]:
    """Return none, one or several measurements as a list."""
    if given is None:
        return []
    return given if isinstance(given, list | tuple) else [given]


def systematics_of(datasets: Iterable[Dataset]) -> Systematics:
    """Return the nuisance parameters of them all. Several may share one."""
    owned = [shift for dataset in datasets for shift in dataset.shifts()]
    return Systematics(tuple({shift.numbered: shift for shift in (*ALWAYS, *owned)}.values()))
