import itertools
import shlex

import pytest

import uhecr_jax as uj
from uhecr_jax.cli.arguments import parser
from uhecr_jax.cli.commands import data as command
from uhecr_jax.data.releases import load


@pytest.fixture
def saved(tmp_path):
    """Return a function that saves text or bytes in a new file."""
    numbers = itertools.count()

    def save(content, encoding="utf-8"):
        path = tmp_path / f"table {next(numbers)}.txt"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="session")
def follow():
    """Return a function that reads a file as a user would who pastes every proposed command.

    Where the message leaves the kind blank, it fills in `kind`, or else gives up.
    """

    def read(path, kind=None, told=None):
        tried = [[str(path), *["--kind", told] * bool(told)]]
        while True:
            try:
                return load(path, command.hint_from(parser().parse_args(["data", *tried[-1]])))
            except uj.InputError as refusal:
                last = str(refusal).splitlines()[-1]
                if not last.startswith("    uhecr-jax data") or ("KIND" in last and not kind):
                    raise
            words = [kind if word == "KIND" else word for word in shlex.split(last)[2:]]
            assert words not in tried and len(tried) < 4
            tried.append(words)

    return read
