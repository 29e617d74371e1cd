"""What the measurements themselves add to a result, such as a detector's expected events."""

from typing import Any

import jax

from uhecr_jax.cli import _sky_report
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.likelihood.term import Points
from uhecr_jax.parameters.names import Values


@jax.jit
def _predictions(likelihood: Likelihood, values: Values) -> Points:
    return likelihood.predictions(values)


def describe(likelihood: Likelihood, values: Values) -> dict[str, dict[str, Any]]:
    """Return their entries under each heading."""
    datasets = [dataset for dataset in likelihood.setup.data.datasets if dataset.heading]
    predicted = jax.device_get(_predictions(likelihood, values)) if datasets else {}
    report: dict[str, dict[str, Any]] = {}
    for dataset in datasets:
        report.setdefault(dataset.heading, {}).update(dataset.report(predicted))
    return report | _sky_report.describe_shares(likelihood, values)
