"""`uhecr-jax init`: write an analysis file to start from."""

import argparse
from pathlib import Path

from uhecr_jax.cli import console
from uhecr_jax.core.errors import InputError
from uhecr_jax.storage.files import write_text


def run(args: argparse.Namespace) -> int:
    """Write the commented file."""
    if args.file.exists() and not args.overwrite:
        raise InputError(f"{args.file} exists. Choose another name, or add --overwrite.")
    write_text(args.file, Path(__file__).with_name("template.toml").read_text(encoding="utf-8"))
    console.say(f"Wrote {args.file}. Next: uhecr-jax fit {args.file}")
    return 0
