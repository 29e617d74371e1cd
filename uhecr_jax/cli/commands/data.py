"""`uhecr-jax data`: print a table as it was understood."""

import argparse
import sys

import uhecr_jax as uj
from uhecr_jax.cli import console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the file, and the options that say what it leaves open."""
    parser.add_argument("file", metavar="FILE", help="a table, or the name of a bundled release")
    add_hint_arguments(parser)


def add_hint_arguments(command: argparse.ArgumentParser) -> None:
    """Declare the options that `hint_from` reads."""
    parser = command.add_argument_group("what the table leaves open")
    parser.add_argument(
        "--kind",
        help="what it holds, such as spectrum, xmax, ln-a, neutrinos, photons, events, catalogue",
    )
    parser.add_argument(
        "--columns",
        metavar="NAMES",
        type=lambda names: tuple(name.strip() for name in names.split(",")),
        help="a name for each column, such as lg_e,flux,flux_err,skip",
    )
    parser.add_argument("--energy-unit", metavar="UNIT", help="such as eV, GeV or EeV")
    parser.add_argument(
        "--flux-unit",
        metavar="UNIT",
        help="such as '1 / (eV km2 sr yr)' for J, or 'eV2 / (m2 s sr)' for E^3 J",
    )
    parser.add_argument("--exposure", type=float, help="of the counts, in km2 sr yr")
    parser.add_argument("--block", metavar="TITLE", help="the table to read, if there are several")


def hint_from(args: argparse.Namespace) -> "uj.Hint":
    """Return what the options tell the reader."""
    from uhecr_jax.data.hint import kind_names

    if args.kind and args.kind not in kind_names():  # a measurement may bring its own table
        import uhecr_jax.measurements.kinds  # noqa: F401

    return uj.Hint(
        args.columns, args.energy_unit, args.flux_unit, args.exposure, args.block, args.kind
    )


def run(args: argparse.Namespace) -> int:
    """Print the table as ECSV."""
    from uhecr_jax.data.releases import load
    from uhecr_jax.data.saved import to_table

    measurement = load(args.file, hint_from(args))
    for question in getattr(measurement, "open_questions", list)():
        console.warn(f"the file leaves this open, so an analysis must give it: {question}.")
    meta = {"version": uj.__version__, "source_checksum": measurement.checksum}
    to_table(measurement, meta).write(sys.stdout, format="ascii.ecsv")
    return 0
