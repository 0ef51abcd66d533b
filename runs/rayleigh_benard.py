"""Noise on the temperature stops a convection roll, which starts again the other way."""

from _study import Study
from spectral_gmam.problems import RayleighBenard

study = Study(__doc__, RayleighBenard())
study.draw(study.solve().gmam.plot())
