"""The entry point. It imports a command's module, and so all that is heavy, only to run it."""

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

from uhecr_jax.cli import console
from uhecr_jax.cli.arguments import parser
from uhecr_jax.core.errors import InputError
from uhecr_jax.storage.folders import occupied, replaced_by

BAD_INPUT, INTERRUPTED = 2, 130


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


def _check_writable(folder: Path) -> None:
    """Refuse, before any work, a folder that cannot be written."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"--out {folder}: {existing} is not a folder that can be written. Choose another."
        )


def _check_no_result(folder: Path, command: str) -> None:
    """Refuse a folder that holds a result which this command would replace."""
    if found := [path for pattern in replaced_by(command) for path in folder.glob(pattern)]:
        raise InputError(
            f"{found[0]} is an earlier result. Choose another --out, or add --overwrite."
        )


def _run(args: argparse.Namespace) -> int:
    try:
        return import_module(f"uhecr_jax.cli.commands.{args.command}").run(args)
    except Exception as error:
        if getattr(args, "plugin", None):  # a fault in the user's own code is bad input too
            from uhecr_jax.config.plugins import fault_in

            if fault := fault_in(args.plugin, error):
                raise InputError(fault) from None
        raise


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, 1 if its result cannot be trusted, or 2 for bad input."""
    arguments = (sys.argv[1:] or ["--help"]) if arguments is None else arguments
    args = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            once = cache(console.warn)  # several steps of a command may find the same
            warnings.showwarning = lambda message, *_, **__: once(str(message))
            warnings.simplefilter("ignore", DeprecationWarning)  # between libraries
            if "out" not in args:
                return _run(args)
            _check_writable(args.out)
            with occupied(args.out):
                if not args.overwrite and args.command != "scan":  # which goes on from its chunks
                    _check_no_result(args.out, args.command)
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
