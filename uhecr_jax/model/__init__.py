"""From sources to an injection: their environments, the resolution, and `Model`."""
