"""The deviance of a model against data, which every fit, scan and sampler uses."""
