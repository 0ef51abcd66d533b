"""The slow-fast system: a Hamiltonian that is not quadratic, and forbids some directions."""

from _study import Study
from spectral_gmam.problems import SlowFast

Study(__doc__, SlowFast()).compare()
