"""Reads the problems and fields of Dedalus 3, which is never imported from here."""
