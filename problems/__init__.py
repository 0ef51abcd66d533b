"""Built-in models. Unless a docstring says otherwise, defaults are those of the paper."""

from .allen_cahn import AllenCahn
from .allen_cahn_cahn_hilliard import AllenCahnCahnHilliard
from .burgers_huxley import BurgersHuxley
from .cahn_hilliard import CahnHilliard
from .charney_devore import CharneyDeVore
from .driven_well import DrivenWell
from .egger import Egger
from .fitzhugh_nagumo import FitzHughNagumo
from .heat_bath import HeatBathChain
from .korteweg_de_vries import KortewegDeVries
from .maier_stein import MaierStein
from .navier_stokes import NavierStokes
from .nucleation import Nucleation
from .phase_slip import PhaseSlip
from .rayleigh_benard import RayleighBenard
from .reaction_diffusion import ReactionDiffusion
from .reduced_allen_cahn_cahn_hilliard import ReducedAllenCahnCahnHilliard
from .slow_fast import SlowFast
from .stirred_burgers import StirredBurgers
from .van_der_pol import BistableVanDerPol
from .voter import Voter

__all__ = [
    "AllenCahn",
    "AllenCahnCahnHilliard",
    "BistableVanDerPol",
    "BurgersHuxley",
    "CahnHilliard",
    "CharneyDeVore",
    "DrivenWell",
    "Egger",
    "FitzHughNagumo",
    "HeatBathChain",
    "KortewegDeVries",
    "MaierStein",
    "NavierStokes",
    "Nucleation",
    "PhaseSlip",
    "RayleighBenard",
    "ReactionDiffusion",
    "ReducedAllenCahnCahnHilliard",
    "SlowFast",
    "StirredBurgers",
    "Voter",
]
