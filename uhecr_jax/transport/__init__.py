"""From what the sources inject to the density of every particle today.

A good order to read it in:

- `model`: the sources and the `propagation`, with a `grid` in Γ, a `clock` of steps in time, and
  the `rates` on both.
- `solver`: the kinetic equations, of the `nuclei` and then of the `nucleons`.
- `response`: the same linear map as a matrix, from the adjoint equations (`_sweep`).
- `neutrinos` and `_cascade`: the secondaries. `_box`: a source's environment.
"""
