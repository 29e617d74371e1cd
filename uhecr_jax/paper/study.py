"""The paper's calculations, each made once for all the figures and claims that use it."""

import math
from functools import cache, cached_property

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from uhecr_jax.model.model import Model
from uhecr_jax.model.resolution import Resolution
from uhecr_jax.paper.methods.cke import associated_protons, density_at
from uhecr_jax.paper.methods.combined import CombinedMethod
from uhecr_jax.paper.methods.limits import critical_redshift, cutoff_redshift
from uhecr_jax.paper.methods.losses import Losses, critical_lorentz_factor, small_network
from uhecr_jax.paper.methods.setting import PaperPopulation, paper_propagation
from uhecr_jax.paper.methods.trajectories import Trajectory, trajectory
from uhecr_jax.physics.constants import LN10
from uhecr_jax.physics.nuclei import BY_MASS, lg_rest_energy
from uhecr_jax.solver.solve import Density

Curve = Float[np.ndarray, " gamma"]
ByMass = dict[int, Curve]

IRON, NITROGEN = 56, 14
SECONDARIES = (2, 3, 4, 9, 14, 24, 40)  # the nuclei of Table 1, below iron
PRIMARIES = (4, 9, 12, 14, 24, 35, 40, 56)
EBL = "gilmore"
EMISSIVITY = 1e47  # L0, in erg / (Mpc³ yr)
# The figures show single nuclei point by point, and some of those were made at z > 4.
_RESOLUTION = Resolution(cell_width=0.05, nodes=3, steps=160)


def source(primary: int) -> PaperPopulation:
    """Return the paper's sources of one primary."""
    return PaperPopulation(BY_MASS[primary].name, emissivity=EMISSIVITY)


class Study:
    """Densities are dn/dlnΓ per km³ at `lg_gamma`, for γ = 2.3 and L0 = 1e47 erg / (Mpc³ yr)."""

    def __init__(self) -> None:
        self.lg_gamma = np.linspace(7.2, 11.6, 177)
        self.losses = Losses(paper_propagation())
        for slow in (self.secondaries, self.protons, self.cke_density):
            setattr(self, slow.__name__, cache(slow))

    @cached_property
    def combined(self) -> CombinedMethod:
        """The combined method."""
        return CombinedMethod(self.losses)

    def lg_critical(self, mass: int) -> float:
        """Return lg Γc today."""
        return math.log10(critical_lorentz_factor(self.losses, mass))

    def pair_rate(self, mass: int) -> Curve:
        """Return a nucleus's -dlnΓ/dt to pairs today, per Gyr."""
        row = self.losses.chain.row(mass)
        return np.asarray(self.losses.loss(row, LN10 * self.lg_gamma, 0.0)[0])

    def decay_rate(self, mass: int) -> Curve:
        """Return 1/τ_A today, per Gyr."""
        return np.asarray(self.losses.decay(self.losses.chain.row(mass), LN10 * self.lg_gamma, 0.0))

    def decay_rates_by_field(self, mass: int) -> tuple[Curve, Curve]:
        """Return 1/τ_A today on the CMB and on the EBL, per Gyr."""
        propagation = paper_propagation(EBL)
        interaction = small_network(propagation.network()).disintegration([mass])
        fields = propagation.photon_fields()
        cmb, ebl = (interaction.total_rate([field], self.lg_gamma)[0, 0] for field in fields)
        return cmb, ebl

    def lg_merging(self, mass: int) -> float:
        """Return lg Γm, where the CMB overtakes the EBL in disintegrating a nucleus."""
        cmb, ebl = self.decay_rates_by_field(mass)
        first = int(np.argmax(cmb > ebl))
        around = slice(first - 1, first + 1)
        return float(np.interp(0.0, np.log(cmb[around] / ebl[around]), self.lg_gamma[around]))

    def trajectory(self, mass: int, energy: float, continuous: bool = False) -> Trajectory:
        """Return the trajectory to iron of a nucleus that arrives with this energy in eV."""
        lg_gamma = math.log10(energy) - lg_rest_energy(mass)
        return trajectory(self.losses, mass, lg_gamma, continuous=continuous)

    @cached_property
    def secondary_limits(self) -> tuple[ByMass, ...]:
        """z_min, z_{A+1} and z_{A0} of each secondary of iron."""
        method, lines = self.combined, self._lines
        limits = *method.secondary_limits(lines), method.generation_redshift(IRON, lines)
        masses = self.losses.chain.masses[1:]
        return tuple(dict(zip(masses, np.asarray(z), strict=True)) for z in limits)

    @cached_property
    def proton_limits(self) -> tuple[ByMass, Curve, Curve]:
        """z_min of each nucleus's protons; z_max of iron's last, and in instantaneous decay."""
        method, lines = self.combined, self._lines
        lg_gamma_max = float(source(IRON).lg_break()[0]) - lg_rest_energy(IRON)
        z_min = critical_redshift(self.losses, method.nucleons, method.parent_curves(), lines)
        return (
            dict(zip(self.losses.chain.masses[:-1], np.asarray(z_min), strict=True)),
            np.asarray(method.generation_limit(IRON, lines, lg_gamma_max))[-1],
            np.asarray(cutoff_redshift(self.losses, method.nucleons, lines, lg_gamma_max))[-1],
        )

    def primaries(self, primary: int) -> Curve:
        """Return the surviving primaries, by the combined method."""
        return self._by_mass(self.combined.primaries(source(primary), self.lg_gamma))[primary]

    def secondaries(self, explosive: bool = False) -> ByMass:
        """Return the secondary nuclei of iron, by the combined method."""
        method = CombinedMethod(self.losses, explosive=True) if explosive else self.combined
        return self._by_mass(method.secondaries(source(IRON), self.lg_gamma))

    def protons(self, primary: int) -> Curve:
        """Return all the secondary protons, by the decay of each intermediate A."""
        return np.sum(np.asarray(self.combined.protons(source(primary), self.lg_gamma)), 0)

    def instantaneous_protons(self, primary: int) -> Curve:
        """Return all the secondary protons, by the instantaneous decay of the primary."""
        return np.asarray(self.combined.instantaneous_protons(source(primary), self.lg_gamma))

    def cke_density(self, primary: int = IRON, ebl: bool = False, **values: float) -> Density:
        """Return the CKE solution for iron or nitrogen, with `gamma` or the like changed."""
        return density_at(self._model_of(primary, ebl, **values), 0.0)

    def cke(self, primary: int = IRON) -> ByMass:
        """Return every mass number on the CMB, by CKE."""
        return self._by_mass(self.cke_density(primary, False).at(self.lg_gamma))

    @cached_property
    def cke_protons(self) -> ByMass:
        """The protons of iron that are associated with each A, by CKE."""
        return self._by_mass(associated_protons(self._model_of(IRON, False)).at(self.lg_gamma))

    @cached_property
    def _model(self) -> Model:
        """One model for every CKE solution, so that the solver is compiled once."""
        populations = [source(IRON), source(NITROGEN)]
        return Model(populations, paper_propagation(EBL), _RESOLUTION, lg_energy_min=17.9)

    @property
    def _lines(self) -> jnp.ndarray:
        return jnp.tile(self.lg_gamma, (len(self.losses.chain.masses) - 1, 1))

    def _model_of(self, primary: int, ebl: bool, **values: float) -> Model:
        other = source(NITROGEN if primary == IRON else IRON)
        named = {f"{source(primary).name}.{key}": value for key, value in values.items()}
        switches = {f"{other.name}.emissivity": 0.0, "propagation.ebl_scale": float(ebl)}
        return self._model.with_values(named | switches)

    def _by_mass(self, rows: jnp.ndarray) -> ByMass:
        return dict(zip(self.losses.chain.masses, np.asarray(rows), strict=True))
