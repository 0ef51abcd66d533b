"""The ``spectral-gmam`` command, and the reading of what is typed at it."""
