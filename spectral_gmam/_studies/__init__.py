"""The public functions, each leading from a declaration to a Dataset."""
