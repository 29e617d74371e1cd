"""`uhecr-jax simulate`: draw a mock data set, and write the analysis that fits it."""

import argparse
from typing import Any

import numpy as np
import tomli_w

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output, plain, provenance
from uhecr_jax.config.declared import as_written
from uhecr_jax.core.errors import InputError
from uhecr_jax.core.progress import working
from uhecr_jax.fitting.mocks import check_scale
from uhecr_jax.measurements.dataset import HINTS
from uhecr_jax.measurements.kinds import KINDS, listed
from uhecr_jax.parameters.names import leaves
from uhecr_jax.storage.files import write_text

AUGER_LIKE = {"data.spectrum": "auger-2020", "data.xmax": "auger-2017"}


def run(args: argparse.Namespace) -> int:
    """Write a mock-*.ecsv for each measurement, and then mock.toml."""
    if not 0 <= args.seed < 2**32:
        raise InputError(f"--seed {args.seed}: give a whole number from 0 to {2**32 - 1}.")
    analysis = uj.Analysis.load(args.file, args.plugin)
    if (data := analysis.settings.data) is None or not (data.files or data.terms):
        analysis = analysis.with_values(AUGER_LIKE)
    scale = _scale(args.exposure, analysis.data)
    with analysis.errors_naming_file(), working("Drawing"):
        # One prediction is one solve, which is quicker than a response.
        likelihood = analysis.with_values({"fit.method": "solver"}).likelihood()
        mock = uj.simulate(likelihood, seed=args.seed, scale=scale)
    record = plain(provenance(analysis, args.seed))
    tables = analysis.tables()
    tables["fit"]["free"] = tables["fit"]["free"] or _usually_free(likelihood, mock)
    names = _name_mocks(tables["data"], mock)
    for table, term in zip(tables["data"].get("terms", ()), mock.custom, strict=True):
        table |= {key.lower(): as_written(value) for key, value in term.options().items()}
    heading = (
        f"# Mock data by uhecr-jax {record['version']}: seed {args.seed}, {scale:g} times the "
        "exposure. The values below are the true ones.\n"
    )
    with Output.replacing(args, record) as output:
        meta = {"exposure_scale": scale, "provenance": record}
        for name, measurement in zip(names, mock.measurements, strict=True):
            uj.write(measurement, output.path / name, meta)
        text = heading + analysis.plugins.reminder + tomli_w.dumps(tables)
        write_text(output.path / "mock.toml", text)
    rows = [[n, _content(m)] for n, m in zip(names, mock.measurements, strict=True)]
    console.table([*rows, *([term.name, "in mock.toml"] for term in mock.custom)])
    console.say(
        f"\nWrote these and mock.toml in {args.out}, at {scale:g} times the data's exposure."
    )
    return 0


def _name_mocks(data: dict[str, Any], mock: uj.Data) -> list[str]:
    """Point each table of [data] to its mock, which needs no hints, and return the files."""
    names = []
    for key, kind in KINDS.items():
        for number, table in enumerate(listed(data.get(key)) if kind.is_table else (), start=1):
            ending = f"-{number}" * isinstance(data[key], list)
            names.append(f"mock-{key.replace('_', '-')}{ending}.ecsv")
            table["file"] = names[-1]
            for said in (*HINTS, *mock.measurements[len(names) - 1].in_header):
                table.pop(said, None)
    return names


def _scale(text: str, data: uj.Data) -> float:
    """Return the exposure that `text` asks for, over that of the data."""
    number = text.strip().lower()
    advice = "A plain number is in km² sr yr; write 10x for ten times the data's."
    try:
        scale = float(number.removesuffix("x"))
    except ValueError:
        raise InputError(f"--exposure {text}: this is not a number. {advice}") from None
    try:
        if not number.endswith("x"):
            if not data.spectra or data.spectra[0].exposure is None:
                raise InputError("the data state no exposure to compare it with.")
            scale /= float(np.median(data.spectra[0].exposure))
        check_scale(scale)
    except InputError as error:
        raise InputError(f"--exposure {text}: {error} {advice}") from None
    return scale


def _usually_free(likelihood: uj.Likelihood, data: uj.Data) -> list[str]:
    """Return what the mock's fit varies if the analysis lists nothing: all but the histories."""
    free, ties = [], likelihood.ties
    for source in likelihood.model.populations:
        for name, leaf in leaves({source.name: source}).items():
            is_power = leaf.declared.kind == "power"
            if not ties.sets(name) and (data.spectra if is_power else leaf.is_spectral):
                free.append(name)
    mixed = [
        f"{source.name}.fractions"
        for source in likelihood.model.populations
        if len(source.nuclei) > 1
        and not ties.sets(f"{source.name}.fractions.{source.nucleus_names[0]}")
    ]
    return [name for name in likelihood.values() if name in free] + mixed


def _content(measurement: Any) -> str:
    if (seen := getattr(measurement, "events", None)) is not None:
        return f"{seen} events"
    if measurement.data_key == "directions":
        return f"{len(measurement.ra)} events from lg E = {measurement.lg_e[0]:.3f}"
    counts = getattr(measurement, "counts", None)
    events = "" if counts is None else f", {counts.sum():.0f} events"
    return f"{len(measurement.lg_e_low)} bins from lg E = {measurement.lg_e_low[0]:g}{events}"
