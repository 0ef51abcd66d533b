"""Turns the methods of a problem into graphs, and checks those against the methods themselves."""
