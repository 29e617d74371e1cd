"""From an injection to the density of every nucleus today. Start with `solve`."""
