"""Networks of photodisintegration: the published ones, a user's own, and nuclei beyond iron."""
