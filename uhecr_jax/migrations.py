"""What earlier releases stored, in today's terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from uhecr_jax.parameters.free import Free, Parameter


def free_as_in_checkpoint(free: Free, stored: Mapping[str, Any]) -> Free:
    """Return the free parameters with the default priors under which stored chains began.

    Up to release 0.3 the prior of a power lay round its start, and not on declared decades.
    """

    def without_decades(parameter: Parameter) -> Parameter:
        declared = parameter.declared
        if declared.decades and parameter.high == declared.decades[1] and not parameter.prior:
            parameter = parameter._replace(high=np.inf)
        return parameter._replace(declared=replace(declared, decades=None))

    if stored.get("has_fixed_priors"):
        return free
    return Free(tuple(map(without_decades, free.parameters)))


def have_same_measurements(first: dict, second: dict, differing: list[str]) -> bool:
    """Return whether two records are on the same data, given the `differing` keys of [data].

    Release 0.2's digest knew a user's term by its observations alone, and later releases store
    that one as "tables_digest". Release 0.1 kept no digest.
    """
    records = first, second
    if all("tables_digest" in record for record in records):
        return first["data_digest"] == second["data_digest"]
    digests = {record.get("tables_digest", record.get("data_digest")) for record in records}
    if not all("analysis" in record for record in records):
        tables = (record.get("analysis", {}).get("data", {}) for record in records)
        return len(digests) == 1 and not any(data.get("terms") for data in tables)
    return not differing if None in digests else len(digests) == 1 and "terms" not in differing


def name_cascade(tables: dict[str, Any], cascade: str, radio_background: str) -> None:
    """Name both choices in an analysis that fits photons, so that no later default changes it."""
    data = tables.get("data", {})
    if data.get("gamma_rays") or data.get("photons"):
        choices = {"cascade": cascade, "radio_background": radio_background}
        tables["propagation"] = choices | tables["propagation"]


def migrate_cascade(tables: dict[str, Any]) -> None:
    """Name those with which a stored result was made, if its release did not."""
    # Release 0.2 had only the universal cascade, and 0.3 named its own beside gamma rays.
    cascade = "universal" if tables.get("data", {}).get("gamma_rays") else "solved"
    name_cascade(tables, cascade, "protheroe")
