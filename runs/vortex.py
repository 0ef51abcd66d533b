"""The most probable way for a stirred fluid to reach an extreme vorticity in its middle."""

import numpy as np
from _study import Study
from spectral_gmam.problems import NavierStokes

import spectral_gmam as sg

study = Study(__doc__, NavierStokes(), vorticity=10.0)
torus, options = study.problem.basis, study.options
vortex = sg.instanton(
    study.problem,
    lambda omega: torus.at(omega, np.pi, np.pi),
    options.vorticity,
    duration=1,
)
study.draw(study.report(vortex).gmam.plot())
