"""Maier-Stein: the minimizer leaves the axis, to which the string keeps."""

from _study import Study
from spectral_gmam.problems import MaierStein

import spectral_gmam as sg

study = Study(__doc__, MaierStein())
path = study.solve()
string = sg.string(study.problem)
study.draw(path.gmam.plot(problem=study.problem, string=string))
