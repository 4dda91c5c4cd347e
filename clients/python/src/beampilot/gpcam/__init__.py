"""Drop-ins for gpCAM's optimisers: `from beampilot.gpcam import GPOptimizer`."""

from .optimizers import GPOptimizer, fvGPOptimizer

__all__ = ["GPOptimizer", "fvGPOptimizer"]
