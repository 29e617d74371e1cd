"""`uhecr-jax data`: print a table as it was understood."""

import argparse
import sys

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.data.hint import kind_names
from uhecr_jax.data.releases import load
from uhecr_jax.data.saved import to_table


def hint_from(args: argparse.Namespace) -> uj.Hint:
    """Return what the options tell the reader."""
    if args.kind and args.kind not in kind_names():  # a measurement may bring its own table
        import uhecr_jax.measurements.kinds  # noqa: F401

    return uj.Hint(
        args.columns, args.energy_unit, args.flux_unit, args.exposure, args.block, args.kind
    )


def run(args: argparse.Namespace) -> int:
    """Print the table as ECSV."""
    measurement = load(args.file, hint_from(args))
    for question in getattr(measurement, "open_questions", list)():
        console.warn(f"the file leaves this open, so an analysis must give it: {question}.")
    meta = {"version": uj.__version__, "source_checksum": measurement.checksum}
    to_table(measurement, meta).write(sys.stdout, format="ascii.ecsv")
    return 0
