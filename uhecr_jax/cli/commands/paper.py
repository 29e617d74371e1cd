"""`uhecr-jax paper`: draw the paper's figures, and check its claims."""

import argparse

import uhecr_jax as uj
from uhecr_jax.cli.commands.data import hint_from
from uhecr_jax.cli.console import say, table
from uhecr_jax.cli.output import Output, provenance
from uhecr_jax.core.progress import progress
from uhecr_jax.paper.claims import CHECKS
from uhecr_jax.paper.claims.claim import Claim, write_claims
from uhecr_jax.paper.figures import FIGURES, fitted_bins


def run(args: argparse.Namespace) -> int:
    """Write figure01 to figure18, and last of all claims.ecsv."""
    spectrum = uj.load_spectrum(args.spectrum, hint_from(args))
    fitted_bins(spectrum)  # refuse it now rather than at the last figure
    record = provenance() | {"checksums": {spectrum.name: spectrum.checksum}}

    study = uj.Study()
    claims: list[Claim] = []
    with Output.replacing(args, record) as output, progress() as bars:
        for number in bars.track(FIGURES, description="Figures"):
            output.picture(f"figure{number:02}", uj.paper_figure(number, study, spectrum))
        for check in bars.track(CHECKS, description="Claims"):
            claims += check(study)
        write_claims(claims, output.path / "claims.ecsv", record)

    rows = [
        ("yes" if c.holds else "NO", f"{c.paper:.3g}", f"{c.computed:.3g}", c.claim) for c in claims
    ]
    table([("holds", "paper", "computed", "claim"), *rows])
    say(f"{sum(claim.holds for claim in claims)} of {len(claims)} claims hold; see docs/paper.md.")
    say(f"Wrote {len(FIGURES)} figures and claims.ecsv to {args.out}.")
    return 0
