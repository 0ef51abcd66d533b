"""The ways to find the lowest route, one for each kind of question."""
