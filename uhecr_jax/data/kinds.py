"""The kinds of table. The reader and the writer work from these declarations."""

import math
from dataclasses import dataclass, field

from uhecr_jax.data import measurements as tables
from uhecr_jax.data.measurements import DEPTH_UNIT, GROUPS
from uhecr_jax.data.messengers import GammaRays, NeutrinoDetector, PhotonLimits

Kind = type[tables.Binned]

LG_ENERGIES = (13.0, 22.0)  # of air showers
DEPTHS = (400.0, 1100.0)  # of the mean Xmax, in g/cm²


@dataclass(frozen=True)
class Quantity:
    """What is measured in each bin. `words` are meanings from `reader.words`, or its kind's own."""

    name: str
    words: set[str]
    possible: tuple[float, float] = (-math.inf, math.inf)  # anything else is refused
    usual: tuple[float, float] = (-math.inf, math.inf)  # by which a bare column is guessed
    optional: bool = False
    systematic: bool = False  # whether its systematic errors are kept
    has_errors: bool = True


@dataclass(frozen=True)
class TableSchema:
    """A kind of table. `sign` is the word of a label that tells it, `prose` that of a remark.

    A kind without a sign is read only if it is asked for, and nothing is guessed from its values.
    """

    name: str  # as in --kind
    title: str
    sign: str = ""
    prose: str = ""
    quantities: tuple[Quantity, ...] = ()
    unit: str | None = None  # of the quantities, if there is a usual one
    extras: tuple[str, ...] = ()  # columns without errors
    at_means: bool = True  # whether an energy is the mean of its bin's events, or the centre
    lg_energies: tuple[float, float] = LG_ENERGIES
    may_be_points: bool = False  # whether energies without edges are points, and not bins
    has_thresholds: bool = False  # whether a row without an upper edge counts all above it
    spellings: dict[str, str] = field(default_factory=dict)  # its own words, by their meaning


_MEAN = {"mean", "value"}
_LIMITS = (1e-20, 1.0)  # of E²Φ, in GeV / (cm² s sr)

# Where the labels show several, the first is read unless another is asked for.
DECLARED: dict[Kind, TableSchema] = {
    tables.Spectrum: TableSchema(
        "spectrum",
        "a spectrum",
        sign="flux",
        prose=r"flux|spectrum|intensity|all.?particle|exposure",
        quantities=(Quantity("flux", _MEAN | {"flux"}),),
        extras=("upper_limit", "counts", "exposure", "unfolding"),
        at_means=False,
    ),
    tables.XmaxMoments: TableSchema(
        "xmax",
        "Xmax moments",
        sign="xmax",
        prose=r"x[_{ ]*max|shower maximum",
        quantities=(
            Quantity("mean", _MEAN | {"xmax"}, DEPTHS, (500, 950), systematic=True),
            Quantity("sigma", {"spread", "width"}, (0, 200), (12, 120), True, systematic=True),
        ),
        unit=DEPTH_UNIT,
    ),
    tables.LnAMoments: TableSchema(
        "ln-a",
        "ln A moments",
        sign="lna",
        prose=r"ln[_( ]*a(?![a-z])|logarithmic mass",
        quantities=(
            Quantity("mean", _MEAN | {"lna"}, (-3, 8), (-1.5, 5.5), systematic=True),
            Quantity("variance", {"variance"}, usual=(-5, 7), optional=True),
        ),
    ),
    tables.MassFractions: TableSchema(
        "fractions",
        "mass fractions",
        sign="fraction",
        prose=r"fractions?(?![a-z])",
        quantities=tuple(
            Quantity(group, {group}, (-0.5, 1.5), (0, 1), optional=True, systematic=True)
            for group in GROUPS
        ),
    ),
    NeutrinoDetector: TableSchema(
        "neutrinos",
        "a neutrino detector",
        quantities=(
            Quantity("flux", {"flux"}, optional=True, has_errors=False),
            Quantity("area", {"area"}, (0, 1e20), optional=True, has_errors=False),
            Quantity("exposure", {"aperture"}, (0, 1e20), optional=True, has_errors=False),
            Quantity("limit", {"excluded"}, _LIMITS, optional=True, has_errors=False),
            Quantity("sensitivity", {"reach"}, _LIMITS, optional=True, has_errors=False),
        ),
        extras=("upper_limit", "confidence"),
        at_means=False,
        lg_energies=(10.0, 23.0),
        may_be_points=True,
        spellings={
            "area": "area aeff",
            "aperture": "exposure",
            "excluded": "limit upperlimit ul",
            "reach": "sensitivity expectedlimit",
            "flag": "isupperlimit isul",
            "confidence": "confidence cl",
            "": "neutrino nu ν effective eff level total all flavour flavor flavours flavors per "
            "single summed over averaged sky diffuse icecube auger km3net arca anita ara grand",
        },
    ),
    GammaRays: TableSchema(
        "gamma-rays",
        "gamma rays",
        quantities=(Quantity("flux", _MEAN | {"flux"}),),
        at_means=False,
        lg_energies=(5.0, 15.0),
        spellings={  # a bound needs the whole error, so two kinds of it are a question
            "err": "stat statistical sys syst systematic",
            "flux": "igrb",
            "": "photon photons gamma γ total isotropic band fermi",
        },
    ),
    PhotonLimits: TableSchema(
        "photons",
        "limits on photons",
        quantities=(Quantity("limit", {"excluded", "flux"}, (1e-12, 1e9), has_errors=False),),
        extras=("confidence",),
        at_means=False,
        lg_energies=(14.0, 22.0),
        has_thresholds=True,
        spellings={
            "excluded": "limit upperlimit ul",
            "confidence": "confidence cl",
            "energy": "threshold thresh thr th",
            "": "photon photons gamma γ integral integrated level 95 auger ta > >e >e0 e>e0 >eth "
            "e>eth above",
        },
    ),
}
UNSAID = TableSchema("", "", quantities=(Quantity("mean", _MEAN, systematic=True),))
RECOGNISED = [kind for kind, declared in DECLARED.items() if declared.sign]
BY_NAME = {declared.name: kind for kind, declared in DECLARED.items()}


def declaration(kind: Kind | None) -> TableSchema:
    """Return a kind's declaration; for None, that by which any labels can still be read."""
    return UNSAID if kind is None else DECLARED[kind]
