"""The voter model: noise that dies at the edges, just beyond the stable states."""

from _study import Study
from spectral_gmam.problems import Voter

import spectral_gmam as sg

study = Study(__doc__, Voter())
path = study.solve()
# Starting from the minimizer picks the same one of two mirror images.
string = sg.string(study.problem, initial=path)
study.draw(path.gmam.plot(problem=study.problem, string=string))
print(sg.rate(study.problem, path).gmam.summary())
