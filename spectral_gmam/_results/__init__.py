"""Datasets, files and plots."""
