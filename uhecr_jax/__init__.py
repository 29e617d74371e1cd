"""Differentiable propagation and fits of ultra-high-energy cosmic rays.

The exports are listed in `__init__.pyi`. Each is imported when it is first used.
"""

import sys

import lazy_loader

from uhecr_jax import moved

__version__ = "0.3.0"
_export, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.insert(0, moved.Finder())


def __getattr__(name: str) -> object:
    return _export(name) if name in __all__ else moved.child_of(__name__, name)
