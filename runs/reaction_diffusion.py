"""Schlögl's reactions in a row of cells: a jump process whose two directions differ."""

from _study import Study
from spectral_gmam.problems import ReactionDiffusion

import spectral_gmam as sg

study = Study(__doc__, ReactionDiffusion())
if study.problem.cells == 2:
    study.compare()
    print(sg.rate(study.problem, sg.solve(study.problem)).gmam.summary())
else:
    study.draw(study.solve().gmam.plot())
