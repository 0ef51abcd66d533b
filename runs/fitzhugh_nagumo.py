"""FitzHugh-Nagumo: two fields whose drift is no gradient."""

from _study import Study
from spectral_gmam.problems import FitzHughNagumo

study = Study(__doc__, FitzHughNagumo())
study.draw(study.solve().gmam.plot())
