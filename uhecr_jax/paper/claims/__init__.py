"""The paper's claims, each checked by computation."""

from uhecr_jax.paper.claims import evolution, nuclei, protons

CHECKS = (
    evolution.critical_factors,
    evolution.explosion,
    evolution.jacobian,
    nuclei.methods,
    nuclei.approximations,
    nuclei.peaks,
    nuclei.hierarchy,
    protons.spectra,
    protons.brothers,
    nuclei.merging,
)
