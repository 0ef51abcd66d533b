"""The flow without noise: orbits, fixed points, stability and symmetries. It knows no action."""
