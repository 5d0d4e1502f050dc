"""From an NMR decay to its lines and their integrals."""

from fasthr.nmr._integrals import Integrals, integrals
from fasthr.nmr._peaks import peaks, shifts

__all__ = ["Integrals", "integrals", "peaks", "shifts"]
