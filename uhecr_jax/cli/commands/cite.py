"""`uhecr-jax cite`: what to cite for an analysis or a result, as BibTeX."""

import argparse

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.results.provenance import ALWAYS, bibtex, citations


def run(args: argparse.Namespace) -> int:
    """Print each entry once. Without a path, print those of the package itself."""
    cited = [] if args.paths else [*ALWAYS]
    for path in args.paths:
        if path.suffix.lower() == ".toml":
            analysis = uj.Analysis.load(path, args.plugin)
            cited += citations(analysis, with_data=analysis.settings.data is not None)
        else:
            cited += uj.load_result(path).record.get("cite", ALWAYS)
    console.say(bibtex(cited).rstrip())
    return 0
