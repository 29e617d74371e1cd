"""Bayesian inference: the NumPyro `model` of a likelihood, and NUTS in coordinates made for it.

Start with `run`. The parameters become a `space` with flat priors. A `chart` reparametrises that
round one minimum. The `chains` move within and between charts, and refit them during the warm-up.
The result is a `posterior`.
"""
