"""The tables that the responses of one model share. None is made before it is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from uhecr_jax.model.model import Model
from uhecr_jax.secondaries.neutrinos import NeutrinoYields
from uhecr_jax.secondaries.photons import PhotonTables
from uhecr_jax.solver.rates import Rates


@dataclass(eq=False)
class ModelTables:
    """A model's tables. A function `make_rates` may supply the rates in its place."""

    model: Model
    make_rates: Callable[[], Rates] | None = None

    @cached_property
    def rates(self) -> Rates:
        """Those of the cosmic rays."""
        return (self.make_rates or self.model.tables)()

    @cached_property
    def yields(self) -> NeutrinoYields:
        """Those of the neutrinos."""
        return NeutrinoYields(self.model)

    @cached_property
    def photons(self) -> PhotonTables:
        """Those of the cascade."""
        return PhotonTables.of(self.model, self.rates)
