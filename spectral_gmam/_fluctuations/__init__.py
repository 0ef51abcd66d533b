"""Prefactors, from the Gaussian fluctuations about a finished leg."""
