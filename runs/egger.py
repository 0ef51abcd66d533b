"""Egger's model: between blocked and zonal flow, projected on (a, U)."""

from _study import Study
from spectral_gmam.problems import Egger

Study(__doc__, Egger()).compare("a", "U")
