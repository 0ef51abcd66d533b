"""Maier-Stein: the minimizer leaves the axis, to which the string keeps."""

from _study import Study

import spectral_gmam as sg
from spectral_gmam.problems import MaierStein

study = Study(__doc__, MaierStein())
path = study.solve()
string = sg.string(study.problem)
study.draw(path.gmam.plot(problem=study.problem, string=string))
