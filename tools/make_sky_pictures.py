"""Draw the starbursts' sky, the bands of a sparse population, the Galaxy's maps, and Amaterasu.

python tools/make_sky_pictures.py docs/images
"""

import sys
from pathlib import Path

import jax
from manual_examples import analysis_on

import uhecr_jax as uj
from uhecr_jax.physics.galactic_field import UNGER_FARRAR
from uhecr_jax.plots.galaxy import plot_regions
from uhecr_jax.plots.origins import plot_event
from uhecr_jax.plots.spectrum import plot_realisations
from uhecr_jax.plots.style import save

ROOT = Path(__file__).parent.parent


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    images = Path(sys.argv[1])
    starbursts = uj.Analysis.load(ROOT / "fits/auger_starbursts.toml")
    likelihood = starbursts.likelihood(uj.default_directory())
    save(uj.plot_sky(likelihood, uj.fit(likelihood).best.values), images / "sky.png")

    sparse = analysis_on("nearby.md", "sparse.toml")
    model, edges = sparse.model(), sparse.settings.output.lg_energy.edges()
    drawn = uj.realisations(model, edges, 1000, seed=1)
    save(plot_realisations(drawn, uj.flux(model, edges)), images / "realisations.png")

    model = analysis_on("nearby.md", "event.toml").model(19.3, lazy=True)
    origins = uj.event_origin(model, 244, 29)
    save(plot_event(origins, "An event of 244 ± 29 EeV"), images / "event.png")
    fields = [uj.GalacticField(name) for name in UNGER_FARRAR]
    origins = uj.event_origin(model, 244, 29, ra=255.9, dec=16.1, fields=fields)
    save(
        plot_regions(origins, model, 255.9, 16.1, "An event of 244 ± 29 EeV"), images / "origin.png"
    )
    save(uj.plot_galaxy("base"), images / "galaxy.png")
