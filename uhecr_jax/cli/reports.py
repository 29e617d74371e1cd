"""What the reports of a fit and a posterior share: the sky, predictions and pictures."""

import math
from typing import Any

import jax
import numpy as np

import uhecr_jax as uj
from uhecr_jax.cli import console
from uhecr_jax.cli.output import Output
from uhecr_jax.core.formatting import with_error
from uhecr_jax.core.progress import working
from uhecr_jax.fitting.fit import LARGEST_RESPONSE_ERROR, response_error, warn_if_far
from uhecr_jax.fitting.isotropy import MOCKS, isotropy_test
from uhecr_jax.likelihood.likelihood import FurtherRows, Likelihood
from uhecr_jax.measurements.directions import LG_ENERGY_OF_SHARES
from uhecr_jax.measurements.term import Points
from uhecr_jax.observables.window import Window, ln_a_powers
from uhecr_jax.parameters.names import Values
from uhecr_jax.sky.lensed import lens_in

_SHARES = "flux_share_at_40_eev"
_HALF_WIDTH = 0.01  # in lg E


def _describe_shares(likelihood: Likelihood, values: Values) -> dict[str, Any]:
    """Return each population's share of the flux at a true energy of 40 EeV, on the whole sky."""
    if not likelihood.data.of_kind("directions"):
        return {}
    model = likelihood.model
    low, high = LG_ENERGY_OF_SHARES - _HALF_WIDTH, LG_ENERGY_OF_SHARES + _HALF_WIDTH
    rows = FurtherRows(likelihood, Window((low,), (high,), ln_a_powers(0)).rows(model))
    fluxes = np.ravel(rows.by_population(values)).clip(min=0)
    names = [source.name for source in model.populations]
    return {_SHARES: dict(zip(names, fluxes / (fluxes.sum() or math.nan), strict=True))}


def describe_isotropy(
    likelihood: Likelihood, values: Values, mocks: int | None, seed: int
) -> dict[str, Any]:
    """Return the test against isotropy, if there are directions and sources with positions."""
    has_sky = likelihood.model.has_positions and likelihood.data.of_kind("directions")
    if not has_sky or mocks == 0:
        return {}
    with working("Testing against isotropy"):
        test = isotropy_test(likelihood, values, mocks or MOCKS, seed)
    keys = "statistic", "p_value", "p_error", "sigma", "stronger"
    return {
        "isotropy": {key: getattr(test, key) for key in keys} | {"mocks": len(test.mock_statistics)}
    }


def p_value_text(test: dict[str, Any], beyond: int) -> str:
    """Return the p-value, or if no mock is `beyond` the data, the binomial limit on it."""
    if not beyond:
        return f"p < {1 - 0.05 ** (1 / test['mocks']):.2g} at 95% confidence"
    return f"p = {with_error(test['p_value'], test['p_error'])}"


def show(report: dict[str, Any]) -> None:
    """Print the shares, the test against isotropy, and the error of an expanded response."""
    if shares := report.get(_SHARES):
        listed = ", ".join(
            f"{name} {share:.1%}" for name, share in shares.items() if share is not None
        )
        console.say(f"\nShares of the flux at 40 EeV: {listed}")
    if test := report.get("isotropy"):
        found = p_value_text(test, test["stronger"])
        found += (
            f", or {test['sigma']:.1f} σ" if test["stronger"] else "; raise isotropy_mocks for more"
        )
        console.say(
            f"Against isotropy: {found}. {test['stronger']} of {test['mocks']} isotropic skies "
            f"lower the deviance by {test['statistic']:.1f} or more."
        )
    if (error := report.get("expansion_error")) is not None:
        warn_if_far(error)
        if error <= LARGEST_RESPONSE_ERROR:
            console.say(
                f"\nAt the best fit the response differs from the solver by {error:.3%} at most."
            )


@jax.jit
def _predictions(likelihood: Likelihood, values: Values) -> Points:
    return likelihood.predictions(values)


def describe(likelihood: Likelihood, values: Values) -> dict[str, Any]:
    """Return the measurements' predictions under their headings, and the response's error."""
    datasets = [dataset for dataset in likelihood.data.datasets if dataset.heading]
    predicted = jax.device_get(_predictions(likelihood, values)) if datasets else {}
    report: dict[str, dict[str, Any]] = {}
    for dataset in datasets:
        report.setdefault(dataset.heading, {}).update(dataset.report(predicted))
    report |= _describe_shares(likelihood, values)
    if lens := lens_in(likelihood.model):
        report["lens"] = {"tracks": lens.tracks, "trapped": lens.trapped}
    if likelihood.has_plain_response:
        return report
    return report | {"expansion_error": response_error(likelihood, values)}


def draw_model(output: Output, likelihood: Likelihood, values: Values, *bands: Any) -> None:
    """Draw the model over the data, and the sky and the messengers if they are fitted."""

    output.picture("fit", uj.plot_fit(likelihood, values, *bands))
    if likelihood.data.of_kind("directions"):
        output.picture("sky", uj.plot_sky(likelihood, values))
    if likelihood.data.messengers:
        output.picture("messengers", uj.plot_messengers(likelihood, values, *bands))
