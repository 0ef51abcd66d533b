"""A declaration in coordinates where the L² product is Euclidean and L is diagonal."""
