"""Whether two stored runs, of any releases, are on the same data."""

from pathlib import Path
from typing import Any

from uhecr_jax.core.errors import InputError
from uhecr_jax.migrations import have_same_measurements
from uhecr_jax.results.result import Result

# These keys of [data] say how a measurement is modelled or named, not what was measured.
MODELLING_KEYS = (
    "hadronic_model", "forward_folding", "energy_error", "tilt_error", "energy_scale",
    "resolution", "label", "observatory", "declination",
)  # fmt: skip


def require_same_data(first: Result, other: Result) -> None:
    """Refuse two runs whose deviances measure different things."""
    records = first.record, other.record
    for result in (first, other):
        if not {"analysis", "data_digest"} & result.record.keys():
            raise InputError(f"{result.folder} does not record its data. Run it again.")
    one, two = map(_measured, records)
    differing = [key for key in one | two if one.get(key) != two.get(key)] if one and two else []
    where = f" They differ in {', '.join(differing)} of [data]." if differing else ""
    if not have_same_measurements(*records, differing):
        raise InputError(
            f"{first.folder} and {other.folder} are not on the same data, so their deviances and "
            f"evidences cannot be compared.{where} Run both with the same measurements and bins."
        )
    extras = [sorted(record.get("extra", {}).values()) for record in records]
    if extras[0] != extras[1]:
        names = sorted({name for record in records for name in record.get("extra", {})})
        raise InputError(
            f"{first.folder} and {other.folder} are not on the same data: they differ in what "
            f"extra or a subclass adds to the deviance ({', '.join(names)}). Give both the same."
        )


def _measured(record: dict[str, Any]) -> dict[str, Any]:
    """Return what [data] says of the measurements, with a file's checksum for its path."""

    def reduced(entry: Any, is_term: bool = False) -> Any:
        if isinstance(entry, list):
            return [reduced(table, is_term) for table in entry]
        if is_term or not isinstance(entry, dict):
            return entry
        kept = {
            key: reduced(value, key == "terms")
            for key, value in entry.items()
            if key not in (*MODELLING_KEYS, "name") and value != []
        }
        if Path(kept.get("file", "")).is_absolute():  # a release may gain a column, and is the same
            kept["file"] = record["checksums"].get(kept["file"])
        return kept

    return reduced(record.get("analysis", {}).get("data", {}))
