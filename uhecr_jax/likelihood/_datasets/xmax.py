"""`[data] xmax`: moments or histograms of Xmax, or moments of ln A."""

from collections.abc import Collection
from typing import Any, ClassVar

from uhecr_jax.core.errors import InputError
from uhecr_jax.data import measurements
from uhecr_jax.likelihood import _composition
from uhecr_jax.likelihood._datasets._base import FitContext, Key
from uhecr_jax.likelihood._datasets._showers import OF_THE_SKY, ON_A_SCALE, OfShowers
from uhecr_jax.likelihood._shifts import OF_MIX, OF_WIDTH, OF_XMAX, Role, ShiftParameter
from uhecr_jax.likelihood.term import Term
from uhecr_jax.observables.hadronic import Pair, hadronic_model, members
from uhecr_jax.physics.nuclei import IRON

COMPOSITION_TERMS: dict[type, Any] = {
    measurements.XmaxMoments: _composition.XmaxMomentsTerm,
    measurements.LnAMoments: _composition.LnAMomentsTerm,
    measurements.XmaxDistributions: _composition.XmaxHistogramsTerm,
}


class XmaxData(OfShowers):
    """Moments or histograms of Xmax, or moments of ln A. A `resolution` is left in the widths."""

    key, rank = "xmax", 20
    keys: ClassVar[dict[str, Key]] = {
        **OfShowers.keys,
        **ON_A_SCALE,
        **OF_THE_SKY,
        "resolution": Key(float, (1.0, 100.0), unit=measurements.DEPTH_UNIT),
    }

    def defaults(self) -> dict[str, Any]:
        model = self.shared.hadronic_model  # a file of ln A may have a block for each
        block = model.removesuffix("-2013") if isinstance(model, str) else None
        return super().defaults() | {"block": block}

    @property
    def term_class(self) -> Any:
        """The class of its term."""
        return next(
            term for kind, term in COMPOSITION_TERMS.items() if isinstance(self.table, kind)
        )

    @property
    def needs_showers(self) -> bool:
        """Whether its prediction takes a hadronic model."""
        return self.term_class.moments != _composition.LN_A_PARTS

    @property
    def has_widths(self) -> bool:
        """Whether it has a column of σ(Xmax)."""
        return getattr(self.table, "sigma", None) is not None

    def shifts(self) -> list[ShiftParameter]:
        return [self.shift(OF_XMAX), *super().shifts(), self.shift(OF_WIDTH), OF_MIX.of()]

    def idle(self) -> dict[Role, str]:
        idle = super().idle()
        if self.table.mean_sys is None:
            idle[OF_XMAX] = f'"{self.label}" has no systematic errors'
        if not self.has_widths or self.table.sigma_sys is None:
            idle[OF_WIDTH] = f'"{self.label}" has no σ(Xmax) with systematic errors'
        if not isinstance(self.shared.hadronic_model, Pair):
            idle[OF_MIX] = "hadronic_model does not list two models"
        elif not self.needs_showers:
            idle[OF_MIX] = "moments of ln A come with a hadronic model of their own"
        return idle

    def cautions(self, moved: Collection[ShiftParameter], heaviest: int) -> list[str]:
        choice, found = self.shared.hadronic_model, super().cautions(moved, heaviest)
        if not self.needs_showers:
            return found
        for member in members(choice):
            if terms := hadronic_model(member).terms_of_use:
                found.append(f'hadronic model "{member}": {terms}.')
        if heaviest > IRON.mass:
            found.append(
                "the parametrisations of Xmax end at iron, and are extrapolated beyond it."
            )
        if isinstance(choice, Pair) and OF_MIX.of() not in moved:
            found.append(
                f'{OF_MIX.of().name} is 0, so only "{choice.first}" counts. Free it, or set it.'
            )
        return found

    def term(self, fit: FitContext) -> Term:
        if "resolution" in self.given and not self.has_widths:
            raise InputError(
                f'a resolution widens σ(Xmax), of which "{self.label}" has no column. Leave it '
                "out: histograms bring their own."
            )
        return self.term_class.of(self.table, self.setting(fit))

    @property
    def measures_flux(self) -> bool:
        return False

    def citations(self) -> list[str]:
        if not self.needs_showers:
            return super().citations()
        models = map(hadronic_model, members(self.shared.hadronic_model))
        histograms = self.term_class is _composition.XmaxHistogramsTerm
        return super().citations() + [model.citation_for(histograms) for model in models]


KIND = XmaxData
