"""``python -m spectral_gmam`` is the ``spectral-gmam`` command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
