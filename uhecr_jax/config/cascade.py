"""Which cascade a stored result was made with, whatever the defaults have become since.

An analysis that fits photons is stored with both of its choices named. A result that lacks one is
from a release that did not name it, and had the older default.
"""

from typing import Any

from uhecr_jax.physics.propagation import Propagation

DEFAULTS = {"cascade": Propagation.cascade, "radio_background": Propagation.radio_background}


def name_cascade(tables: dict[str, Any], defaults: dict[str, str] = DEFAULTS) -> None:
    """Fill in the choices that an analysis leaves open, if it fits photons."""
    data = tables.get("data", {})
    if data.get("gamma_rays") or data.get("photons"):
        tables["propagation"] = defaults | tables["propagation"]


def migrate_cascade(tables: dict[str, Any]) -> None:
    """Fill in those with which a stored result was made."""
    # Release 0.2 had only the universal cascade, and 0.3 named its own beside gamma rays.
    cascade = "universal" if tables.get("data", {}).get("gamma_rays") else "solved"
    name_cascade(tables, {"cascade": cascade, "radio_background": "protheroe"})
