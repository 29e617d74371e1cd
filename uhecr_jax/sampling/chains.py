"""The chains of one run, block by block: their start, their warm-up and their draws."""

from typing import NamedTuple

import numpy as np

from uhecr_jax.fitting.fit import Fit
from uhecr_jax.likelihood.likelihood import Likelihood
from uhecr_jax.sampling import survey
from uhecr_jax.sampling.chart import Chart
from uhecr_jax.sampling.kernel import Atlas, Draws, advance
from uhecr_jax.sampling.plan import BLOCK, Plan
from uhecr_jax.sampling.space import Space

NEGLIGIBLE = 1e-5  # a minimum of less weight gets no chart
FIRST_STEP_SIZE = 0.2
SURVEY_ACCEPTANCE = 0.88  # long steps are cheap, and a divergence in the warm-up does no harm
SURVEYS = (0.1, 0.2, 0.35, 0.55, 0.8)  # the shares of the warm-up after which charts are refitted


class Chains(NamedTuple):
    """All that the next block depends on, apart from the plan."""

    atlas: Atlas
    blocks: tuple[Draws, ...] = ()

    @classmethod
    def at_minima(cls, space: Space, fit: Fit, plan: Plan) -> "Chains":
        """Give a chart to each of the most probable minima, as far as there are chains."""
        weights = survey.weights(space, fit)
        kept = [index for index in np.argsort(-weights) if weights[index] > NEGLIGIBLE]
        kept = kept[: plan.chains]
        charts = [survey.chart_at_minimum(space, fit.minima[index].quadratic) for index in kept]
        return cls(Atlas(_stack(charts), weights[kept], np.full(len(kept), FIRST_STEP_SIZE)))

    def draws(self, first_block: int = 0) -> Draws:
        """Return the draws from a block on."""
        columns = zip(*self.blocks[first_block:], strict=True)
        return Draws(*(np.concatenate(column, axis=1) for column in columns))

    def advanced(self, likelihood: Likelihood, space: Space, plan: Plan) -> "Chains":
        """Return the chains one block further on."""
        done, surveys = len(self.blocks), [round(s * plan.warmup_blocks) for s in SURVEYS]
        seeds = np.random.SeedSequence([plan.seed, done]).generate_state(2 * plan.chains)
        starts = seeds.reshape(-1, 2), *self._positions(space, plan)
        # Each chain stays in its own minimum until that is charted.
        block = advance(likelihood, space, self.atlas, done >= surveys[-1], starts)
        chains = self._replace(blocks=(*self.blocks, block))
        # In the warm-up, adapt the step sizes: freely until the last survey, then ever less.
        if done < plan.warmup_blocks:
            since = done + 1 - surveys[-1]
            target = SURVEY_ACCEPTANCE if since < 0 else plan.target_acceptance
            chains = chains._with_step_sizes(target, gain=1 / max(since, 1))
        return chains._surveyed(space) if done + 1 in surveys else chains

    def _positions(self, space: Space, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        if self.blocks:
            return self.blocks[-1].chart[:, -1], self.blocks[-1].y[:, -1]
        # One chain for each chart, and the others by weight.
        weights, index = self.atlas.weights, list(range(len(self.atlas.weights)))
        while len(index) < plan.chains:
            index.append(int((weights / np.bincount(index)).argmax()))
        y, step = self.atlas.charts.origin[index], 0.1 * self.atlas.charts.width[index]
        # Off the bounds, where the latent point is infinite.
        y = np.maximum(y, space.low + step)
        for i in range(y.shape[1]):
            ceiling = space.high[i] - y @ space.earlier_fractions[i]
            margin = np.minimum(step[:, i], (ceiling - space.low[i]) / 2)
            y[:, i] = np.minimum(y[:, i], ceiling - margin)
        return np.array(index), y

    def _with_step_sizes(self, target: float, gain: float) -> "Chains":
        """Move the step sizes towards the target: the rejections go as their square."""
        block, sizes = self.blocks[-1], self.atlas.step_sizes.copy()
        for index, size in enumerate(sizes):
            rates = block.acceptance_rate[(block.chart == index) & (block.step_size == size)]
            if len(rates) >= BLOCK // 2:
                factor = np.sqrt((1 - target) / (1.0001 - rates.mean()))
                sizes[index] *= min(factor, 2.0) ** gain
        return self._replace(atlas=self.atlas._replace(step_sizes=sizes))

    def _surveyed(self, space: Space) -> "Chains":
        """Fit each chart anew to its later draws."""
        draws = self.draws(len(self.blocks) // 4)
        charts = [
            survey.chart_of_draws(space, draws.y[draws.chart == index], self.atlas.chart(index))
            for index in range(len(self.atlas.weights))
        ]
        return self._replace(atlas=self.atlas._replace(charts=_stack(charts)))


def _stack(charts: list[Chart]) -> Chart:
    return Chart(*map(np.stack, zip(*charts, strict=True)))
