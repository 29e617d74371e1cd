"""`uhecr-jax list`: the public data and models."""

import argparse

from uhecr_jax.cli import console
from uhecr_jax.config.plugins import Plugins
from uhecr_jax.core.declaration import keys
from uhecr_jax.data.releases import BY_KEY, DOWNLOADS
from uhecr_jax.observables.hadronic import HADRONIC_MODELS
from uhecr_jax.physics import photopion
from uhecr_jax.physics.galactic_field import FIELD_MODELS
from uhecr_jax.physics.networks import heavy
from uhecr_jax.physics.networks.published import NETWORKS
from uhecr_jax.physics.photon_fields import EBL_MODELS, RADIO_MODELS
from uhecr_jax.sources.evolution import EVOLUTIONS


def run(args: argparse.Namespace) -> int:
    """Print each name under its key in the analysis file, with what to cite."""
    choices = {
        f"{'population' if key == 'catalogue' else 'data'}.{key}": {
            name: ". ".join(release[:2]) + ". Downloaded on first use" * ((key, name) in DOWNLOADS)
            for name, release in BY_KEY[key].items()
        }
        for key in sorted(BY_KEY, key=lambda key: key != "spectrum")
    }
    choices |= {
        "data.hadronic_model": {
            name: model.citation + f"; {model.terms_of_use}" * bool(model.terms_of_use)
            for name, model in HADRONIC_MODELS.items()
        },
        "propagation.cross_sections": NETWORKS,
        "propagation.heavy_cross_sections": {heavy.PUBLISHED: heavy.CITATION},
        "propagation.ebl": {n: f"To z = {m.z_max:g}. {m.citation}" for n, m in EBL_MODELS.items()},
        "propagation.photopion": dict.fromkeys(("stochastic", "continuous"), photopion.CITATION),
        "propagation.radio_background": {n: m.citation for n, m in RADIO_MODELS.items()},
        "propagation.galactic_field": FIELD_MODELS,
        "population.evolution": {name: kind.citation for name, kind in EVOLUTIONS.items()},
    }
    if args.plugin:
        classes = Plugins.of(args.plugin).classes.items()
        choices["model"] = {name: "Keys: " + ", ".join(keys(built)) for name, built in classes}
    for key, names in choices.items():
        console.say(key)
        console.table(list(names.items()))
        console.say()
    return 0
