"""The entry point. A command's module imports what is heavy only when it runs."""

import argparse
import atexit
import gc
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from uhecr_jax import __version__
from uhecr_jax.cli import console
from uhecr_jax.core.errors import InputError
from uhecr_jax.storage.folders import FORMATS, occupied, replaced_by

BAD_INPUT, INTERRUPTED = 2, 130


class Command(NamedTuple):
    """A module in `commands` with `run` and any `add_arguments`, and the results that it writes.

    `results` is None if it has no output folder, and empty if it guards that folder itself.
    """

    module: str
    summary: str
    results: tuple[str, ...] | None = None
    takes_analysis: bool = True
    draws: bool = True


COMMANDS = {
    "init": Command("init", "write a commented analysis file", takes_analysis=False),
    "spectrum": Command("spectrum", "compute the flux at Earth", replaced_by("spectrum")),
    "lengths": Command("lengths", "compute interaction and loss lengths", replaced_by("lengths")),
    "fit": Command("fit", "fit the free parameters to the data", replaced_by("fit")),
    "sample": Command(
        "sample", "sample the posterior with NUTS, and give the evidence", replaced_by("sample")
    ),
    "scan": Command("scan", "map the deviance over a grid", ()),
    "simulate": Command(
        "simulate", "draw mock data from the model", replaced_by("simulate"), draws=False
    ),
    "compare": Command("compare", "set runs on the same data side by side", takes_analysis=False),
    "cite": Command("cite", "print what to cite, as BibTeX", takes_analysis=False),
    "paper": Command(
        "paper",
        "redo the paper's figures and claims",
        replaced_by("paper"),
        takes_analysis=False,
    ),
    "data": Command("data", "print a table as it is understood", takes_analysis=False),
    "fetch": Command("fetch", "download public data, or list them", takes_analysis=False),
    "list": Command(
        "listing", "show the public data and models, with citations", takes_analysis=False
    ),
    "event": Command("event", "find how far away one event's source lies", replaced_by("event")),
}


def parser(arguments: Sequence[str]) -> argparse.ArgumentParser:
    """Return the parser, with the options of the command that these arguments name."""
    whole = argparse.ArgumentParser(
        prog="uhecr-jax", description="Find the sources of ultra-high-energy cosmic rays."
    )
    whole.add_argument("--version", action="version", version=f"uhecr-jax {__version__}")
    commands = whole.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        options = commands.add_parser(
            name, help=command.summary, description=command.summary.capitalize() + "."
        )
        if command.takes_analysis:
            options.add_argument("file", metavar="FILE.toml", type=Path, help="the analysis")
        if command.takes_analysis or name in ("list", "cite"):
            options.add_argument(
                "--plugin",
                metavar="FILE.py",
                type=Path,
                action="append",
                default=[],
                help="run this file, for the source models, terms and processes that it defines",
            )
        if command.results is not None:
            options.add_argument(
                "--out",
                metavar="DIR",
                type=Path,
                default=Path("out", name),
                help=f"default: out/{name}",
            )
            options.add_argument(
                "--overwrite", action="store_true", help="replace earlier results in DIR"
            )
        if command.results is not None and command.draws:
            options.add_argument(
                "--format",
                choices=FORMATS,
                type=str.lower,
                action="append",
                help="of the pictures; repeat it for several. Default: png",
            )
        if name in arguments[:1]:
            module = import_module(f"uhecr_jax.cli.commands.{command.module}")
            if hasattr(module, "add_arguments"):
                module.add_arguments(options)
            options.set_defaults(run=module.run)
    return whole


def _set_up_libraries() -> None:
    """Use float64, and keep compiled programs between runs if there is a place for them."""
    # With a read-only home, Matplotlib would explain at length that it uses a temporary folder.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    gc.set_threshold(200_000)  # importing and tracing make objects that stay; collecting is in vain
    atexit.register(gc.freeze)  # nor is it worth a second on the way out
    _compile_quickly()
    import jax

    from uhecr_jax.storage.cache import default_directory, keep_programs_in

    jax.config.update("jax_enable_x64", True)
    keep_programs_in(default_directory() / "compiled")


def _compile_quickly() -> None:
    """Take XLA's older emitters, which need half the time, unless the user has chosen."""
    from importlib.metadata import version

    # XLA aborts on a flag that it does not know.
    flags = os.environ.get("XLA_FLAGS", "")
    if version("jaxlib").startswith("0.10.") and "fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".strip()


def _run(args: argparse.Namespace) -> int:
    try:
        return args.run(args)
    except Exception as error:
        if getattr(args, "plugin", None):  # a fault in the user's own code is bad input too
            from uhecr_jax.config.plugins import fault_in

            if fault := fault_in(args.plugin, error):
                raise InputError(fault) from None
        raise


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, 1 if its result cannot be trusted, or 2 for bad input."""
    arguments = (sys.argv[1:] or ["--help"]) if arguments is None else arguments
    args = parser(arguments).parse_args(arguments)
    results = COMMANDS[args.command].results
    try:
        with warnings.catch_warnings():
            once = cache(console.warn)  # several steps of a command may find the same
            warnings.showwarning = lambda message, *_, **__: once(str(message))
            warnings.simplefilter("ignore", DeprecationWarning)  # between libraries
            if results is None:
                return _run(args)
            console.check_writable(args.out)
            with occupied(args.out):
                console.check_no_result(args.out, () if args.overwrite else results)
                _set_up_libraries()
                return _run(args)
    except InputError as error:
        console.fail(str(error))
        return BAD_INPUT
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""  # a lost connection has none
        console.fail(f"{place}{error.strerror or error}.")
        return BAD_INPUT
    except KeyboardInterrupt:
        console.fail("interrupted.")
        return INTERRUPTED
