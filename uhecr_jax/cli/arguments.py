"""The arguments of every command. Nothing heavy is imported here, so --help answers at once."""

import argparse
from pathlib import Path

from uhecr_jax import __version__
from uhecr_jax.storage.folders import FORMATS

COMMANDS = {  # each is a module in `commands`, with a function `run`
    "init": "write a commented analysis file",
    "spectrum": "compute the flux at Earth",
    "lengths": "compute interaction and loss lengths",
    "fit": "fit the free parameters to the data",
    "sample": "sample the posterior with NUTS, and give the evidence",
    "scan": "map the deviance over a grid",
    "simulate": "draw mock data from the model",
    "compare": "set runs on the same data side by side",
    "cite": "print what to cite, as BibTeX",
    "paper": "redo the paper's figures and claims",
    "data": "print a table as it is understood",
    "fetch": "download public data, or list them",
    "list": "show the public data and models, with citations",
    "event": "find where one event's source lies",
}
_TAKE_ANALYSIS = ("spectrum", "lengths", "fit", "sample", "scan", "simulate", "event")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    whole = argparse.ArgumentParser(
        prog="uhecr-jax", description="Find the sources of ultra-high-energy cosmic rays."
    )
    whole.add_argument("--version", action="version", version=f"uhecr-jax {__version__}")
    subparsers = whole.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=summary, description=summary.capitalize() + ".")
        for name, summary in COMMANDS.items()
    }
    for name, command in commands.items():
        _add_common_arguments(name, command)

    add = commands["init"].add_argument
    add("file", metavar="FILE.toml", type=Path, nargs="?", default=Path("analysis.toml"))
    add("--overwrite", action="store_true", help="replace the file if it exists")

    add = commands["spectrum"].add_argument
    add(
        "--method",
        choices=("cke", "combined", "trajectory"),
        default="cke",
        help="which of the paper's methods (default: cke)",
    )
    add("--neutrinos", action="store_true", help="also write the neutrinos and the cascade")
    add("--photons", action="store_true", help="also write the photons' spectrum")
    add(
        "--within",
        metavar="MPC",
        type=float,
        nargs="+",
        default=[],
        help="also give the share of the flux from within these comoving distances",
    )
    _add_masses(
        commands["spectrum"],
        "the mass numbers at Earth that --within counts. Default: all, secondary protons too",
    )
    add(
        "--realisations",
        metavar="N",
        type=int,
        help="also give the bands of N draws of the populations that have a source_density",
    )
    add("--seed", type=int, default=0, help="of those draws. Default: 0")

    add = commands["lengths"].add_argument
    add(
        "--nuclei",
        metavar="NAME",
        nargs="+",
        help="or photon, or electron. Default: those injected",
    )
    add("--z", type=float, nargs="+", default=[0.0], help="default: 0")

    add = commands["fit"].add_argument
    add("--profile", action="store_true", help="add 68%% profile-likelihood intervals")
    add("--mocks", metavar="N", type=int, help="add a goodness of fit from N mock data sets")

    add = commands["scan"].add_mutually_exclusive_group().add_argument
    add("--workers", metavar="N", type=int, help="start a local Dask cluster")
    add("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")

    add = commands["simulate"].add_argument
    add("--seed", type=int, default=0, help="default: 0")
    add(
        "--exposure",
        default="1x",
        help="of the first spectrum in km2 sr yr, or a multiple of the data's such as 10x; all "
        "other statistics scale with it. Default: 1x",
    )

    add = commands["compare"].add_argument
    add("runs", metavar="DIR", type=Path, nargs="+", help="two or more results")
    add("--latex", metavar="FILE", type=Path, help="write the table, with the parameters")
    add("--overwrite", action="store_true", help="replace that file")

    add = commands["cite"].add_argument
    add("paths", metavar="PATH", type=Path, nargs="*", help="analysis files, or folders of results")

    commands["paper"].add_argument(
        "--spectrum",
        metavar="FILE",
        default="auger-2015",
        help="for Figure 18: a table, or a bundled release (default: %(default)s)",
    )
    _add_hints(commands["paper"])

    add = commands["data"].add_argument
    add("file", metavar="FILE", help="a table, or the name of a bundled release")
    _add_hints(commands["data"])

    commands["fetch"].add_argument("names", metavar="NAME", nargs="*", help='a release, or "all"')

    add = commands["event"].add_argument
    add("--energy", metavar="EEV", type=float, required=True, help="as measured")
    add("--error", metavar="EEV", type=float, required=True, help="one sigma")
    add("--ra", metavar="DEG", type=float, help="with --dec, to find its source on the sky")
    add("--dec", metavar="DEG", type=float, help="its declination")
    add(
        "--all-fields",
        action="store_true",
        help="average over the eight fields of Unger and Farrar, in place of the galactic_field",
    )
    _add_masses(commands["event"], "the mass numbers that it may have had at Earth. Default: all")
    return whole


def _add_common_arguments(name: str, command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    if name in _TAKE_ANALYSIS:
        add("file", metavar="FILE.toml", type=Path, help="the analysis")
    if name in (*_TAKE_ANALYSIS, "list", "cite"):
        add(
            "--plugin",
            metavar="FILE.py",
            type=Path,
            action="append",
            default=[],
            help="run this file, for the source models, terms and processes that it defines",
        )
    if name in (*_TAKE_ANALYSIS, "paper"):
        add("--out", metavar="DIR", type=Path, default=f"out/{name}", help="default: %(default)s")
        add("--overwrite", action="store_true", help="replace earlier results in DIR")
        if name != "simulate":  # which draws nothing
            add(
                "--format",
                choices=FORMATS,
                type=str.lower,
                action="append",
                help="of the pictures; repeat it for several. Default: png",
            )


def _add_masses(command: argparse.ArgumentParser, meaning: str) -> None:
    command.add_argument("--masses", metavar=("LOW", "HIGH"), type=int, nargs=2, help=meaning)


def _add_hints(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what the table leaves open").add_argument
    add(
        "--kind",
        help="what it holds, such as spectrum, xmax, ln-a, neutrinos, photons, events, catalogue",
    )
    add(
        "--columns",
        metavar="NAMES",
        type=lambda names: tuple(name.strip() for name in names.split(",")),
        help="a name for each column, such as lg_e,flux,flux_err,skip",
    )
    add("--energy-unit", metavar="UNIT", help="such as eV, GeV or EeV")
    add(
        "--flux-unit",
        metavar="UNIT",
        help="such as '1 / (eV km2 sr yr)' for J, or 'eV2 / (m2 s sr)' for E^3 J",
    )
    add("--exposure", type=float, help="of the counts, in km2 sr yr")
    add("--block", metavar="TITLE", help="the table to read, if there are several")
