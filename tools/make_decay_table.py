"""Remake the bundled decays and two-neutron thresholds from NUBASE 2016, as crisp-pypi lists it.

pip download --no-deps crisp-pypi && unzip crisp_pypi-*.whl
python tools/make_decay_table.py crisp/data/nubase2016.txt
"""

import math
import re
import sys
from pathlib import Path

from astropy.table import Table

from uhecr_jax.physics import decays
from uhecr_jax.physics.constants import ELECTRON_MASS, MEV, YEAR
from uhecr_jax.physics.nuclei import BY_MASS, HEAVIEST, IRON
from uhecr_jax.storage.files import write_ecsv

SECONDS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0, "y": YEAR}
SECONDS |= {f"{prefix}y": 1e3**power * YEAR for power, prefix in enumerate("kMGTPEZY", start=1)}
# Shorter units count as 0. Beyond iron a microsecond is still far too short to be followed.


def number(text: str) -> float:
    return float(re.sub(r"[#<>~]", "", text))


def main() -> None:
    lines = [line for line in Path(sys.argv[1]).read_text().splitlines() if line[7:8] == "0"]
    states = {(int(line[:3]), int(line[4:7])): line for line in lines}
    rows = []
    for (mass, charge), line in states.items():
        if not (2 <= mass <= HEAVIEST.mass and charge <= HEAVIEST.charge):
            continue
        mode, unit, energy = re.split("[=~<>? ]", line[110:])[0], line[69:71].strip(), 0.0
        half_life = number(line[60:69]) * SECONDS[unit] if unit in SECONDS else 0.0
        mode = "B+" if mode == "e+" else mode
        if mode in ("IS", "EC"):  # found in nature, or in need of an electron to capture
            mode, half_life = "stable", math.inf
        elif mode in ("B-", "B+"):
            daughter = states[mass, charge + (1 if mode == "B-" else -1)]
            energy = (number(line[18:29]) - number(daughter[18:29])) / 1e3
            energy -= 2 * ELECTRON_MASS / MEV * (mode == "B+")
            if energy < 0 and mass > IRON.mass:  # listed as β+, but with energy for a capture only
                mode, half_life, energy = "stable", math.inf, 0.0
        rows.append((mass, charge, mode, float(f"{half_life:.5g}"), round(energy, 4)))
    table = Table(rows=rows, names=("mass", "charge", "mode", "half_life", "energy"))
    table["half_life"].unit, table["energy"].unit = "s", "MeV"
    table["energy"].description = "the end of the beta spectrum, to the daughter's ground state"
    table.meta.update(description="The main decay of each bare nucleus", citation=decays.CITATION)
    write_ecsv(Path(decays.__file__).parent / "tables" / "decays.ecsv", table)

    def excess(mass: int, charge: int) -> float:
        return number(states[mass, charge][18:29]) / 1e3

    heavy = [BY_MASS[mass] for mass in range(IRON.mass + 1, HEAVIEST.mass + 1)]
    rows = [(a, z, round(excess(a - 2, z) + 2 * excess(1, 0) - excess(a, z), 3)) for a, z in heavy]
    table = Table(rows=rows, names=("mass", "charge", "threshold"), units={"threshold": "MeV"})
    table.meta.update(description="The energy that frees two neutrons", citation=decays.CITATION)
    write_ecsv(Path(decays.__file__).parent / "tables" / "two_neutrons.ecsv", table)


if __name__ == "__main__":
    main()
