"""The list of public releases: what each holds, what to cite, and where it is."""

from typing import NamedTuple

from uhecr_jax.data.hint import Hint
from uhecr_jax.data.measurements import FLUX_UNIT
from uhecr_jax.storage.downloads import Remote, Repository


class Release(NamedTuple):
    """A public data set. Without a `remote` file it is bundled, and states its own conventions."""

    description: str
    citation: str
    remote: Remote | None = None
    hint: Hint = Hint()  # the columns and units that only its paper states
    conventions: dict | None = None  # likewise, the fields of the measurement


class Collaboration(NamedTuple):
    """Who made a release. Its spectra and masses are of the sky of this `observatory`."""

    name: str
    observatory: str | None = None
    energy_error: float | None = None


# By the first word of a release's name.
_EXPERIMENTS = {
    "auger": Collaboration("Auger", "auger", 0.14),
    "ta": Collaboration("Telescope Array", "ta", 0.21),
    "icecube": Collaboration("IceCube"),
    "km3net": Collaboration("KM3NeT"),
    "fermi": Collaboration("Fermi"),
}


def experiment_of(release: str) -> Collaboration:
    """Return the experiment that published a release."""
    return _EXPERIMENTS[release.partition("-")[0]]


_XMAX_2014 = "A. Aab et al. (Pierre Auger Collaboration), Phys. Rev. D 90, 122005 (2014)"
_FRACTIONS_2025 = "The Pierre Auger Collaboration, 2025, as listed in C. Evoli's The_CR_Spectrum"
_MICRO = Repository(
    "micro-uhecr/micro_combined_fit", "a28f04463a9c705ecaa82a05b06195f9d940d8f5", "GPL-3.0"
)
_EVOLI = Repository(
    "carmeloevoli/The_CR_Spectrum", "f7fba9c808c7ebe2a93a3587cff03a25eef75afe", "MIT"
)
_FERMI_COLUMNS = ("skip", "energy_low", "energy_high", "flux", "flux_err", *["skip"] * 11)

_XMAX = {
    "auger-2023": Release(
        "Auger mean and width of Xmax",
        "The Pierre Auger Collaboration, PoS(ICRC2023)319",
        Remote(
            _MICRO,
            "Public_data/Composition/ICRC2023/Xmax_moments_icrc23.txt",
            "e6cca192536a5b61af7c662ce490ee3a405a7cabc883ad4b8dd9873c061434b6",
            "xmax/auger_icrc2023_moments.ecsv",
        ),
    ),
    "auger-2019": Release(
        "Auger mean and width of Xmax above 10^17.7 eV",
        "A. Yushkov for the Pierre Auger Collaboration, PoS(ICRC2019)482",
    ),
    "auger-2017": Release(
        "Auger mean and width of Xmax above 10^17.2 eV, with the corrected errors",
        "J. Bellido for the Pierre Auger Collaboration, PoS(ICRC2017)506",
    ),
    "auger-2014": Release(
        "Auger Xmax histograms above 10^17.8 eV, with acceptance and resolution", _XMAX_2014
    ),
    "auger-2014-moments": Release("Auger mean and width of Xmax above 10^17.8 eV", _XMAX_2014),
}
_SPECTRA = {
    "auger-2021": Release(
        "Auger combined spectrum above 10^17 eV",
        "P. Abreu et al. (Pierre Auger Collaboration), Eur. Phys. J. C 81, 966 (2021)",
        Remote(
            _MICRO,
            "Public_data/Spectrum/spectrum_combined.txt",
            "f4151324e1ead485d637496b8e8bce2ff9b6f1bca7c0642104f77c1c56ae65b1",
            "spectrum/auger_epjc2021.ecsv",
        ),
    ),
    "auger-2013": Release(
        "Auger combined spectrum above 10^17.5 eV, as SourceProp fits it",
        "The Pierre Auger Collaboration, ICRC 2013, as listed in M. Unger's SourceProp",
        Remote(
            Repository(
                "MichaelUnger/SourceProp", "3265c97736a9cef6f7e7e55683067b65c2085998", "GPL-3.0"
            ),
            "data/auger_icrc2013.dat",
            "1e1ecf609ddcdbac472381d9aed685e85c11b3517c2faaf649ee0f0155e85560",
            "environment/auger_icrc2013_spectrum.dat",
        ),
        # Its counts are of several exposures, and have been corrected for the resolution.
        Hint(("lg_e", "flux", "flux_err_low", "flux_err_high", "skip"), flux_unit=FLUX_UNIT),
    ),
    "auger-2020": Release(
        "Auger vertical spectrum above 10^18.4 eV, with counts, exposure and unfolding",
        "A. Aab et al. (Pierre Auger Collaboration), Phys. Rev. D 102, 062005 (2020)",
    ),
    "auger-2017": Release(
        "Auger combined spectrum above 10^17.5 eV",
        "F. Fenu for the Pierre Auger Collaboration, ICRC 2017",
    ),
    "auger-2015": Release(
        "Auger combined spectrum above 10^17.5 eV, with counts",
        "I. Valino for the Pierre Auger Collaboration, PoS(ICRC2015)271",
    ),
    "ta-2017": Release(
        "Telescope Array's spectrum above 10^18.2 eV, without counts",
        "Telescope Array Collaboration, PoS(ICRC2017)1096; as listed in C. Evoli's The_CR_Spectrum",
    ),
}
_FRACTIONS = {
    "auger-2023": Release(
        'Auger fractions of H, He, N and Fe; its blocks are "EPOS" and "SIB"',
        "The Pierre Auger Collaboration, PoS(ICRC2023)365",
        Remote(
            _MICRO,
            "Public_data/Composition/ICRC2023/composition_fractions_icrc2023.txt",
            "544bafc6aad6ea0dfafb589d4ec1f468fffc6a35c08a02e3144eafc6846b9b27",
            "composition/auger_icrc2023_fractions.ecsv",
        ),
    ),
    "auger-2025-epos-lhc-r": Release(
        "Auger fractions under EPOS LHC-R",
        _FRACTIONS_2025,
        Remote(
            _EVOLI,
            "data/source/fractions_EPOS-LHC-R_fit_stats_data_2025.txt",
            "4430d70b3cef369293533e7d619a6f48eba809aae7afe748061a26a22851e3f6",
            "composition/auger_2025_fractions_eposlhcr.txt",
        ),
    ),
    "auger-2025-sibyll-2.3e": Release(
        "Auger fractions under Sibyll 2.3e",
        _FRACTIONS_2025,
        Remote(
            _EVOLI,
            "data/source/fractions_Sibyll2.3e_fit_stats_data_2025.txt",
            "7a32b01fe90d38cb5ac00bdde33ff2eef3d7433a393a33f03e0db07bd5e049b7",
            "composition/auger_2025_fractions_sibyll23e.txt",
        ),
    ),
}
_NEUTRINOS = {
    "icecube-2025": Release(
        "IceCube's differential sensitivity and limit above 10^15.5 eV",
        "R. Abbasi et al. (IceCube Collaboration), Phys. Rev. Lett. 135, 031001 (2025)",
        Remote(
            Repository(
                "SubhenduRakshit/nutau-prop",
                "e0d710d9b544a8df9f562610f399cb449389ed7c",
                "no licence is stated; the release is doi:10.7910/DVN/JHK49D",
            ),
            "data/uhe_official/icecube_ehe_differential_limit.csv",
            "b4d107c3cdd73c994e8399f6d8672bfe8a96c875b55cd46b7abe1522e30dd859",
            "neutrino/icecube_ehe_2025_limit.csv",
        ),
        conventions={"flavours": "all", "bin_width": 1.0},
    ),
    "km3net-arca": Release(
        "The effective area of KM3NeT/ARCA for bright tracks",
        "The KM3NeT Collaboration, Nature 638, 376 (2025)",
        Remote(
            Repository(
                "KM3NeT/KM3-230213A-data", "0284aa570785e6b72c814011c15be864bcfdd5bb", "BSD-3"
            ),
            "data/supplementary/simulations/"
            "effective_area_brighttrackselection_allflavour_skyavg.json",
            "5a321e65a708c1d746ab5605b37deea4dc84aa230a17c0b8967034f651ce8f9f",
            "neutrino/km3net_arca_effective_area.json",
        ),
        conventions={"flavours": "all"},
    ),
}
_GAMMA_RAYS = {
    "fermi-igrb-2015": Release(
        'Fermi\'s isotropic gamma-ray background; its blocks are the foregrounds "A", "B" and "C"',
        "M. Ackermann et al. (Fermi-LAT Collaboration), Astrophys. J. 799, 86 (2015)",
        Remote(
            _EVOLI,
            "data/source/table3.dat",
            "438ba07ab0feeb1430e4266ad556532abe25f99647f04cb34087b61b8e59c032",
            "gamma/fermi_igrb_2015_table3.dat",
        ),
        Hint(_FERMI_COLUMNS, "MeV", "1 / (cm2 s sr)"),
    ),
}
_DIRECTIONS = {
    "auger-2022": Release(
        "Auger's 2,635 events above 32 EeV",
        "The Pierre Auger Collaboration, Astrophys. J. 935, 170 (2022)",
        Remote(
            Repository(
                "andradedourado/SBG-UHECR",
                "7ccaac2d11f4b8702f3bb4cec9b3f846ce4e0728",
                "no licence is stated; the release is doi:10.5281/zenodo.6504276, CC BY-SA 4.0",
            ),
            "galaxies/data/AugerApJS2022_Yr_JD_UTC_Th_Ph_RA_Dec_E_Expo.dat",
            "b03b91b5b4bf98b373cde2a9f41044704a32af77029cf9c07044e6860ffabb35",
            "sky/auger_2022_events.dat",
        ),
        Hint(energy_unit="EeV"),
        {"observatory": "auger-2022"},
    ),
}
_PHOTONS = {
    "auger-2024": Release(
        "Auger's limits on photons above 1 to 10 EeV",
        "The Pierre Auger Collaboration, arXiv:2406.07439",
    ),
    "auger-2022": Release(
        "Auger's limits on photons above 10 to 40 EeV",
        "The Pierre Auger Collaboration, arXiv:2209.05926",
    ),
    "ta-2019": Release(
        "Telescope Array's limits on photons above 1 to 100 EeV",
        "Telescope Array Collaboration, arXiv:1811.03920",
    ),
}
_CATALOGUES = {
    "starbursts-2022": Release(
        "Auger's 44 starburst galaxies, a list that is based on Lunardini et al. (2019)",
        "The Pierre Auger Collaboration, Astrophys. J. 935, 170 (2022)",
    ),
}
# A name without a key, like "auger-2020", means the first release of that name below.
BY_KEY = {
    "xmax": _XMAX,
    "spectrum": _SPECTRA,
    "fractions": _FRACTIONS,
    "neutrinos": _NEUTRINOS,
    "gamma_rays": _GAMMA_RAYS,
    "directions": _DIRECTIONS,
    "photons": _PHOTONS,
    "catalogue": _CATALOGUES,
}
DOWNLOADS = {
    (key, name): release.remote
    for key, releases in BY_KEY.items()
    for name, release in releases.items()
    if release.remote
}
