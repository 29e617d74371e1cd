"""The solver's own equations, handed to SciPy as one sparse system dn/ds = J(s) n + q(s)."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import uhecr_jax as uj
from uhecr_jax.core.interpolation import cubic_stencil


def _system(model: uj.Model, epoch: int) -> sparse.csr_array:
    """Return J at one epoch, for n ordered by nucleus, cell and node."""
    rates, grid = model.rates, model.grid
    mass, size = (
        np.array([nucleus.mass for nucleus in rates.followed], float),
        grid.cells * grid.nodes,
    )
    hubble = float(model.propagation.cosmology.hubble_rate(model.clock.z[epoch]))

    def flat(table: np.ndarray) -> np.ndarray:  # [..., node, cell] -> [..., cell × node]
        return np.swapaxes(np.asarray(table, float), -1, -2).reshape(*table.shape[:-2], size)

    pair, pion = (
        flat(np.asarray(t)[epoch].sum(axis=0))
        for t in (rates.pair_loss, rates.shapes[:, :, rates.network.spans["pion"].start])
    )
    loss = hubble + np.append(rates.network.pair_factor, 1.0)[:, None] * pair
    drift = sparse.kron(sparse.eye(grid.cells, k=1), np.outer(grid.inflow, grid.outflow))
    drift -= sparse.kron(sparse.eye(grid.cells), grid.drift)
    matrix = sparse.kron(sparse.eye(len(mass)), drift) @ sparse.diags(loss.ravel())

    network, count = rates.network, len(rates.nuclei)
    shapes = flat(np.asarray(rates.shapes)[epoch].sum(axis=0))
    rate, freed = (
        np.asarray(each).sum(axis=0) @ shapes for each in (network.rates, network.nucleons)
    )
    target, _, source, row, number = map(np.asarray, network.links.down)
    nuclei = np.arange(count)
    for products, parents, values in (
        (
            np.repeat(target, row.shape[1]),
            source.ravel(),
            number.reshape(-1, 1) * rate[row.ravel()],
        ),
        (nuclei, nuclei, -rate[:count]),
        (np.full(count, count), nuclei, freed),
    ):
        places = [(each[:, None] * size + np.arange(size)).ravel() for each in (products, parents)]
        matrix += sparse.coo_array((values.ravel(), places), matrix.shape)

    collisions = np.asarray(rates.jumps.rates)[:, epoch].sum(axis=1)
    jumps = np.einsum("ckp,ckpd->cpd", collisions, rates.jumps.deposits)
    cell, node, landing = np.indices(jumps.shape)
    target = (cell - landing // grid.nodes) * grid.nodes + landing % grid.nodes
    kept = target >= 0
    kernel = sparse.coo_array(
        (jumps[kept], (target[kept], (cell * grid.nodes + node)[kept])), (size, size)
    )
    to_nucleons = np.eye(len(mass))[-1]
    matrix += sparse.kron(sparse.csr_array(np.outer(to_nucleons, mass)), kernel, format="csr")
    matrix -= sparse.diags(np.outer(to_nucleons, pion).ravel())
    return sparse.csr_array(matrix / hubble)


def prepare(model: uj.Model):
    """Return the function from a relative tolerance to the density today. Only that is timed."""
    grid, clock, masses = (
        model.grid,
        model.clock,
        tuple(nucleus.mass for nucleus in model.rates.followed),
    )
    time = -clock.lookback
    systems = [_system(model, epoch) for epoch in range(clock.steps + 1)]
    pattern = sum(abs(each) for each in systems).tocsr()
    rows, columns = pattern.nonzero()
    entries = np.array([each[rows, columns] for each in systems])

    injection = model.injection()
    gain = np.zeros((len(time), len(masses), grid.cells, grid.nodes))
    gain[:, [masses.index(each) for each in injection.masses]] = np.swapaxes(injection.rate, 2, 3)
    hubble = np.asarray(model.propagation.cosmology.hubble_rate(clock.z))
    source = CubicSpline(time, gain.reshape(len(time), -1) / hubble[:, None])

    @lru_cache(maxsize=1)
    def jacobian(s: float) -> sparse.csr_array:
        epochs, weights = cubic_stencil(time, np.asarray(s))
        data = weights @ entries[epochs[0] : epochs[-1] + 1]
        return sparse.csr_array((data, pattern.indices, pattern.indptr), pattern.shape)

    # Each Γ is judged against the particles that end up there, as the comparison does.
    expected = abs(np.asarray(model.density().values)).sum(axis=0).T
    scale = np.tile((expected + 1e-9 * expected.max()).ravel(), len(masses))

    def solve(tolerance: float) -> uj.Density:
        result = solve_ivp(
            lambda s, n: jacobian(s) @ n + source(s),
            (time[0], 0.0),
            np.zeros(pattern.shape[0]),
            method="BDF",
            jac=lambda s, _: jacobian(s),
            t_eval=[0.0],
            rtol=tolerance,
            atol=1e-2 * tolerance * scale,
        )
        values = result.y[:, 0].reshape(len(masses), grid.cells, grid.nodes).swapaxes(1, 2)
        return uj.Density(values, masses, grid)

    return solve
