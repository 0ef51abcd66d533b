"""Schlögl's reactions in a row of cells: a jump process whose two directions differ."""

from _study import Study
from spectral_gmam.problems import ReactionDiffusion

study = Study(__doc__, ReactionDiffusion())
if study.problem.cells == 2:
    study.compare()
else:
    study.draw(study.solve().gmam.plot())
