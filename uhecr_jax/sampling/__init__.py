"""Bayesian inference: the NumPyro `model` of a likelihood, and NUTS in coordinates made for it.

Start with `run`. The parameters become a `space` with flat priors. A `chart` reparametrises that
round one minimum, and is refitted during the warm-up (`survey`). The `kernel` moves the `chains`
within and between charts, and the result is a `posterior`.
"""
