"""The neutrinos and photons that cosmic rays make, and their cascade."""
