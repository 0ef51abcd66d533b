"""Expression graphs, their exact derivatives, and their evaluation with NumPy."""
