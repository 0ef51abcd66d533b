"""Cahn-Hilliard with conserved noise: two phases change places, and the mass stays."""

from _study import Study
from spectral_gmam.problems import CahnHilliard

study = Study(__doc__, CahnHilliard())
study.draw(study.solve().gmam.plot())
