"""Pictures of a fit. They need matplotlib, which the extra `plot` brings."""

from fasthr.plot._figure import fit
from fasthr.plot._nmr import spectrum

__all__ = ["fit", "spectrum"]
