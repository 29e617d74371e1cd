"""A job on its way to the workers of a cluster, with any classes that the user wrote."""

import abc
import io
import pickle
import sys
import types
from dataclasses import field, fields, is_dataclass
from functools import lru_cache
from typing import Any

import equinox as eqx

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import release
from uhecr_jax.scanning.devices import Job

_MADE_ANEW = {
    "__dict__", "__weakref__", "__abstractmethods__", "_abc_impl", "__dataclass_fields__",
    "__dataclass_params__", "__match_args__", "__abstractvars__", "__abstractclassvars__",
    "__annotations__", "__annotate__", "__annotate_func__", "__annotations_cache__",
}  # fmt: skip


def packed(job: Job) -> bytes:
    """Return the job as bytes that a worker can open without the user's files."""
    import cloudpickle  # which Dask brings

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, type) and issubclass(thing, eqx.Module) and _is_local(thing):
                return _class_by_value(thing)
            return super().reducer_override(thing)

    with io.BytesIO() as stream:
        Pickler(stream).dump(job)
        return stream.getvalue()


def _is_local(cls: type) -> bool:
    """Whether a class is defined in a script, a notebook, a plugin or a function."""
    is_imported = cls.__module__ != "__main__" and cls.__module__ in sys.modules
    return not is_imported or "<locals>" in cls.__qualname__


def _class_by_value(cls: Any) -> tuple:
    """Equinox needs a class's fields when it is made; cloudpickle would add them afterwards."""
    # Since Python 3.14 a class does not hold its annotations, so identity tells its own fields.
    inherited = {id(old) for base in cls.__mro__[1:] if is_dataclass(base) for old in fields(base)}
    metadata = {new.name: dict(new.metadata) for new in fields(cls) if id(new) not in inherited}
    rest = {n: v for n, v in vars(cls).items() if n not in {*_MADE_ANEW, *metadata}}
    made = cls.__name__, cls.__bases__, cls.__module__, metadata
    return _new_class, made, rest, None, None, _fill_class


def _new_class(name: str, bases: tuple, module: str, metadata: dict[str, dict]) -> type:
    declared = {key: field(metadata=entries, kw_only=True) for key, entries in metadata.items()}
    namespace = {"__module__": module, "__annotations__": dict.fromkeys(declared, Any), **declared}
    return types.new_class(name, bases, exec_body=lambda body: body.update(namespace))


def _fill_class(cls: type, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        type.__setattr__(cls, name, value)
    abc.update_abstractmethods(cls)


@lru_cache(maxsize=1)
def _opened(parcel: bytes) -> Job:
    return pickle.loads(parcel)  # from the user's own client, as every task of Dask's is


def require_release(client: str, worker: str, where: str = "a worker") -> None:
    """Refuse a worker whose numbers may differ from the client's."""
    if worker != client:
        raise InputError(
            f"{where} runs {worker}, and this is {client}. Install the same on every worker. The "
            "finished chunks are kept."
        )


def run(parcel: bytes, sender: str, chunk: range | None) -> Any:
    """On a worker: return a chunk's columns, or without one the size that a chunk should have."""
    require_release(sender, release())
    job = _opened(parcel)
    return job.chunk_size() if chunk is None else job.compute(chunk)
