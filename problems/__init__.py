"""Built-in models. Unless a docstring says otherwise, defaults are those of the paper."""

from .allen_cahn import AllenCahn
from .allen_cahn_cahn_hilliard import AllenCahnCahnHilliard
from .burgers_huxley import BurgersHuxley
from .cahn_hilliard import CahnHilliard
from .charney_devore import CharneyDeVore
from .egger import Egger
from .fitzhugh_nagumo import FitzHughNagumo
from .heat_bath import HeatBathChain
from .maier_stein import MaierStein
from .nucleation import Nucleation
from .phase_slip import PhaseSlip
from .rayleigh_benard import RayleighBenard
from .reaction_diffusion import ReactionDiffusion
from .reduced_allen_cahn_cahn_hilliard import ReducedAllenCahnCahnHilliard
from .slow_fast import SlowFast
from .van_der_pol import BistableVanDerPol
from .voter import Voter

__all__ = [
    "AllenCahn",
    "AllenCahnCahnHilliard",
    "BistableVanDerPol",
    "BurgersHuxley",
    "CahnHilliard",
    "CharneyDeVore",
    "Egger",
    "FitzHughNagumo",
    "HeatBathChain",
    "MaierStein",
    "Nucleation",
    "PhaseSlip",
    "RayleighBenard",
    "ReactionDiffusion",
    "ReducedAllenCahnCahnHilliard",
    "SlowFast",
    "Voter",
]
