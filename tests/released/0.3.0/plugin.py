"""A user's own term."""

import numpy as np

import uhecr_jax as uj


class MeanLnA(uj.GaussianTerm):
    def sums(self):
        return [uj.flux_sum(19.6, weight=np.log), uj.flux_sum(19.6)]

    def expected(self, weighted, total):
        return weighted / total
