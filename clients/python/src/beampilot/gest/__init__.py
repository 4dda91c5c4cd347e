"""A gest-api generator, for Xopt and libEnsemble. Needs `pip install 'beampilot[gest]'`."""

from .generator import Generator

__all__ = ["Generator"]
