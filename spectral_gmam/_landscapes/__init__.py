"""The quasipotential over a grid, swept out by fronts of Hamilton's rays."""
