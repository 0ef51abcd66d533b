"""Modes, transforms and quadrature along one axis, and on products of axes."""
