"""Algorithms on arrays of images × modes. None of them knows which basis it has."""
