"""The first fit of a user's own function, with 24 nuclei against 4. Each is a new process."""

import sys

from measure import report, run

NUCLEI = (
    *("Fe", "Si", "N", "He", "H", "C", "O", "Ne", "Na", "Mg", "Al", "P"),
    *("S", "Cl", "Ar", "K", "Ca", "Sc", "Ti", "V", "Cr", "Mn", "F", "B"),
)


def fit(count: int) -> None:
    import jax
    import jax.numpy as jnp

    import uhecr_jax as uj

    jax.config.update("jax_enable_x64", True)

    def shape(nucleus, lg_energy, z, gamma, lg_cutoff, heaviness):
        x = 10 ** (lg_energy - lg_cutoff) / nucleus.charge
        abundance = 3.0 if nucleus.charge % 2 == 0 else 1.0  # a branch in Python
        return abundance * nucleus.mass**heaviness * x ** (1 - gamma) * jnp.exp(-x)

    start = {"gamma": 1.0, "lg_cutoff": 18.5, "heaviness": -2.0}
    source = uj.CustomPopulation("own", shape, nuclei=NUCLEI[:count], parameters=start)
    bounds = {"own.gamma": (-3, 3), "own.lg_cutoff": (17.8, 20), "own.heaviness": (-6, 2)}
    model, data = uj.Model(source, lg_energy_min=18.4), uj.Data("auger-2020", "auger-2017")
    found = uj.fit(uj.Likelihood(model, data, [*bounds, "own.emissivity"], bounds=bounds))
    assert found.converged


if __name__ == "__main__":
    if sys.argv[1:]:
        fit(int(sys.argv[1]))
    else:
        few, many = (run([sys.executable, __file__, count]).seconds for count in (4, 24))
        detail = f"{many:.1f} s and {few:.1f} s"
        report("a first fit of 24 nuclei over one of 4", many / few, at_most=2, detail=detail)
