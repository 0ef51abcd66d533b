"""The action of Burgers-Huxley over the strength of advection, from 0 to --alpha."""

import numpy as np
from _study import Study
from spectral_gmam.problems import BurgersHuxley

import spectral_gmam as sg

study = Study(__doc__, BurgersHuxley(alpha=1.0), values=21)
alphas = np.linspace(0, study.problem.alpha, study.options.values)
sweep = study.keep(sg.sweep(study.problem, alpha=alphas, tol=study.options.tol), "")
print(sweep[["action", "status"]].to_pandas())
study.draw(sweep.gmam.plot())
