"""The measurements of a fit."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

from uhecr_jax.core.errors import InputError
from uhecr_jax.core.fingerprint import fingerprint
from uhecr_jax.core.units import LG_EV, in_unit
from uhecr_jax.data.measurements import Binned, MassFractions, Spectrum, Xmax
from uhecr_jax.data.messengers import GammaRays, NeutrinoDetector
from uhecr_jax.measurements.air_showers import ShowerData
from uhecr_jax.measurements.custom import CustomTerm
from uhecr_jax.measurements.dataset import Common, Dataset
from uhecr_jax.measurements.energy_scale import ENERGY_ERROR, EnergyScale
from uhecr_jax.measurements.kinds import datasets_of
from uhecr_jax.measurements.systematics import ENERGY_SHIFT, ENERGY_TILT, Systematics
from uhecr_jax.observables.hadronic import Choice, choice_of
from uhecr_jax.response.rows import Rows

# A name, a path, a loaded table, or a dict with one of those as its "file"
Given = str | Path | Binned | Mapping[str, Any]
Several = Given | Sequence[Given] | None


@dataclass(frozen=True, eq=False, init=False)
class Data:
    """The measurements of a fit.

    Each is a release's name, a path, a loaded table, or a dict with one of those as its "file" and
    the other keys that an analysis file takes, such as a "name", a "label" or its own
    "lg_energy_min". Every kind takes one measurement or a list. A table of the spectrum or the
    masses may give the "observatory" that saw it and a band of "declination". A release knows
    its own.

    Args:
        spectrum: Each brings an energy scale. The first moves with `systematics.energy_shift`,
            the next with `systematics.energy_shift_2`, and one named "ta" with `ta.energy_shift`.
        xmax: Moments or histograms of Xmax, or moments of ln A. They are on the first energy
            scale, unless a dict gives another "energy_scale" or an "energy_error" of their own.
        fractions: Mass fractions, likewise. A dict may keep some "groups", and with
            "times_spectrum" turn them into fluxes, by the spectrum of their scale.
        neutrinos: Detectors. A dict may give "days", "events", "background", "flavours",
            "bin_width" and "confidence". The common range of energies does not apply.
        gamma_rays: An isotropic flux, which bounds the cascade. Nor does that range apply here.
        hadronic_model: A name, the ten coefficients of the moments of Xmax, or a list of two
            models, which `systematics.hadronic_mix` mixes.
        lg_energy_min: Bins that start below this lg(E / eV) are left out.
        lg_energy_max: So are those that end above this one.
        energy_errors: The relative error of each spectrum's energy scale, by default that of
            its release, or else 0.14.
        forward_folding: Whether to smear the model in energy, in place of the unfolding factors.
        terms: Measurements of your own, to which the range and the shifts do not apply.
        **further: Any other kind of measurement, by its key in [data]. `directions` are lists of
            events. A dict gives their "observatory", and may give a "bin_width". `photons` are
            limits above some thresholds, such as "auger-2024".

    Examples:
        >>> import uhecr_jax as uj
        >>> data = uj.Data("auger-2020", {"file": "auger-2019", "lg_energy_max": 19.3})
        >>> len(data.xmax.mean)
        6
    """

    datasets: tuple[Dataset, ...]

    def __init__(
        self,
        spectrum: Several = (),
        xmax: Several = None,
        *,
        fractions: Several = None,
        neutrinos: Several = None,
        gamma_rays: Several = None,
        hadronic_model: str | Mapping[str, float] | Sequence[Any] = "epos-lhc",
        lg_energy_min: float = 18.7,
        lg_energy_max: float | None = None,
        energy_errors: Sequence[float] = (),
        forward_folding: bool = False,
        terms: Sequence[CustomTerm] = (),
        **further: Several,
    ) -> None:
        errors = tuple(in_unit(energy_errors, "", "energy_errors"))
        choice = choice_of(hadronic_model)
        low = in_unit(lg_energy_min, LG_EV, "lg_energy_min")
        high = in_unit(lg_energy_max, LG_EV, "lg_energy_max")
        common = Common(choice, low, high, errors, forward_folding)
        given = {"spectrum": spectrum, "xmax": xmax, "fractions": fractions, "terms": terms}
        given |= {"neutrinos": neutrinos, "gamma_rays": gamma_rays, **further}
        vars(self)["datasets"] = datasets_of(given, common)
        if not self.datasets:
            raise InputError("there is nothing to fit. Give a spectrum, Xmax data, or both.")
        if len(errors) > len(energy_scales(self)) or not all(0 < error < 1 for error in errors):
            raise InputError(
                f"energy_errors is {list(errors)}. Give one relative error, such as 0.14, for each "
                "spectrum."
            )
        for dataset in self.datasets:
            dataset.read()
            dataset.refuse_repeats()

    # The tables

    def of_kind(self, key: str) -> list[Any]:
        """Return the measurements under a key of [data], each with its `table` and its `label`."""
        return [dataset for dataset in self.datasets if dataset.key == key]

    def _tables(self, key: str) -> tuple[Any, ...]:
        return tuple(dataset.table for dataset in self.of_kind(key))

    @property
    def spectra(self) -> tuple[Spectrum, ...]:
        """The spectra."""
        return self._tables("spectrum")

    @property
    def xmax(self) -> Xmax | None:
        """The first table of Xmax or ln A."""
        return next(iter(self._tables("xmax")), None)

    @property
    def fractions(self) -> MassFractions | None:
        """The first table of fractions."""
        return next(iter(self._tables("fractions")), None)

    @property
    def neutrinos(self) -> tuple[NeutrinoDetector, ...]:
        """The neutrino detectors."""
        return self._tables("neutrinos")

    @property
    def gamma_rays(self) -> GammaRays | None:
        """The first table of gamma rays."""
        return next(iter(self._tables("gamma_rays")), None)

    @property
    def custom(self) -> tuple[CustomTerm, ...]:
        """The terms of your own."""
        return self._tables("terms")

    @property
    def cosmic_rays(self) -> tuple[Binned, ...]:
        """The tables of cosmic rays."""
        return tuple(dataset.table for dataset in self.datasets if isinstance(dataset, ShowerData))

    @property
    def messengers(self) -> tuple[Binned, ...]:
        """The tables of neutrinos and photons."""
        tables = (dataset for dataset in self.datasets if dataset.is_table)
        return tuple(dataset.table for dataset in tables if not isinstance(dataset, ShowerData))

    @property
    def measurements(self) -> tuple[Binned, ...]:
        """All tables. Their terms come first, in this order."""
        return tuple(dataset.table for dataset in self.datasets if dataset.is_table)

    @property
    def digest(self) -> str:
        """A digest of all that was measured. Only runs that share it can be compared."""
        measured = [(dataset.key, dataset.measured()) for dataset in self.datasets]
        return fingerprint(measured, is_code_known=True)

    def with_measurements(self, others: Sequence[Binned | CustomTerm]) -> "Data":
        """Return other measurements, whole. Each is named and modelled as the one in its place.

        A term of your own stays unless one of its name is among them.
        """
        given: dict[str, Any] = defaultdict(list, terms=[*self.custom])
        for table in others:
            entries, datasets = given[table.data_key], self.of_kind(table.data_key)
            place = len(entries)
            entries.append(datasets[place].entry_for(table) if place < len(datasets) else table)
        given["terms"] = [*{term.name: term for term in given["terms"]}.values()]
        return _of_whole_tables(given, self.datasets[0].common)

    # How they are modelled

    @property
    def hadronic_model(self) -> Choice:
        """The model's name, its coefficients, or a pair of those."""
        return self.datasets[0].common.hadronic_model

    @property
    def forward_folding(self) -> bool:
        """Whether the model is smeared in energy for each spectrum that does not say itself."""
        return self.datasets[0].common.forward_folding

    @property
    def energy_shifts(self) -> list[str]:
        """The name of each scale's shift."""
        return [scale.shift for scale in energy_scales(self)]

    @property
    def energy_errors(self) -> tuple[float, ...]:
        """The relative error of each scale."""
        return tuple(scale.error for scale in energy_scales(self))

    # What they need of a model

    @property
    def measures_flux(self) -> bool:
        """Whether anything may depend on the size of the flux, and not only on its composition."""
        return any(dataset.measures_flux for dataset in self.datasets)

    @property
    def lg_gamma_lowest(self) -> float:
        """The lg Γ from which cosmic rays make the neutrinos and gamma rays that are looked at."""
        return secondaries(self).lg_gamma_for_neutrinos

    @property
    def lg_energy_lowest(self) -> float:
        """The lowest lg E that any measurement of cosmic rays looks at."""
        lowest = [*filter(None, (dataset.lg_energy_lowest() for dataset in self.datasets))]
        if not lowest and not self.messengers:
            raise InputError("no measurement sees the flux. Add a spectrum, or a term with sums.")
        return min(lowest, default=18.7)


def energy_scales(data: Data) -> list[EnergyScale]:
    """Return the energy scales in the order of their numbers. There is always one."""
    scales = (dataset.scale for dataset in data.datasets if isinstance(dataset, ShowerData))
    error = next(iter(data.datasets[0].common.energy_errors), ENERGY_ERROR)
    return [*dict.fromkeys(scales)] or [EnergyScale(ENERGY_SHIFT.name, error, ENERGY_TILT.name)]


def secondaries(data: Data) -> Rows:
    """Return all that is counted of neutrinos and photons."""
    return Rows.concatenate(dataset.secondaries() for dataset in data.datasets)


def spelled_as(data: Data, names: Collection[str]) -> Data:
    """Return the data in which a shift goes by its number if that is among these names."""
    if not (numbered := Systematics.of(data.datasets).spelled_by_number(names)):
        return data
    given, common = defaultdict(list), data.datasets[0].common
    for dataset in data.datasets:
        given[dataset.key].append(dataset.entry_for(dataset.table))
    return _of_whole_tables(given, common._replace(numbered=numbered | common.numbered))


def only(data: Data, are_kept: Sequence[bool]) -> Data:
    """Return some of the measurements, each with the name and the scale that it has among all."""
    kept = Data.__new__(Data)
    vars(kept)["datasets"] = tuple(compress(data.datasets, are_kept))
    return kept


def _of_whole_tables(given: Mapping[str, Any], common: Common) -> Data:
    data, whole = Data.__new__(Data), common._replace(lg_energy_min=-math.inf, lg_energy_max=None)
    vars(data)["datasets"] = datasets_of(given, whole)
    for dataset in data.datasets:
        dataset.read()
    return data
