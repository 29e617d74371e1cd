"""The deviance of a model against data, which every fit, scan and sampler uses.

Start with `likelihood`. Each measurement of a `dataset` makes a `term`, which asks the response for
a few rows, turns them into predicted points, and compares those with the observed ones.
"""
