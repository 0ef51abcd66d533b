"""Curves given as a list of states."""

import numpy as np

from .._symbolic.graph import Array


def arc_lengths(images: Array) -> Array:
    """Return the length of the polygon up to each image."""
    chords = images[1:] - images[:-1]
    return np.concatenate([[0.0], np.cumsum(np.sqrt(np.vecdot(chords, chords)))])


def equalized(images: Array, number: int | None = None) -> Array:
    """Return ``number`` images equally spaced along a polygon."""
    chords, number = images[1:] - images[:-1], number or len(images)
    lengths = np.concatenate([[0.0], np.cumsum(np.sqrt(np.vecdot(chords, chords)))])
    targets = np.arange(number) * (lengths[-1] / (number - 1))
    places = np.interp(targets, lengths, np.arange(len(images)))
    left = np.minimum(places.astype(int), len(images) - 2)
    spaced = chords[left]
    spaced *= (places - left)[:, None]
    spaced += images[left]
    spaced[0], spaced[-1] = images[0], images[-1]
    return spaced


def envelope(values: Array, slope: float) -> Array:
    """Return the lowest sequence above ``values`` that changes by at most ``slope`` a step."""
    ramp = slope * np.arange(len(values))
    forward = np.maximum.accumulate(values + ramp) - ramp
    return np.maximum(forward, np.maximum.accumulate((values - ramp)[::-1])[::-1] + ramp)
