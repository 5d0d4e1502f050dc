"""Multidimensional harmonic retrieval: the frequencies, dampings and amplitudes of a sum of modes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fasthr import _pickles

if TYPE_CHECKING:
    from fasthr._engine.batch import estimate_batch as estimate_batch
    from fasthr._engine.estimate import estimate as estimate
    from fasthr._engine.plan import Plan as Plan
    from fasthr._jobs.water import remove_band as remove_band
    from fasthr._model.covariance import Noise as Noise
    from fasthr._model.crlb import crlb as crlb
    from fasthr._model.fit import Fit as Fit
    from fasthr._model.fits import Fits as Fits
    from fasthr._model.lines import Between as Between
    from fasthr._model.lines import Line as Line
    from fasthr._model.modes import Modes as Modes
    from fasthr._model.modes import Uncertainty as Uncertainty
    from fasthr._model.noise import add_noise as add_noise
    from fasthr._model.prior import Prior as Prior
    from fasthr._paper.methods import mtsm as mtsm
    from fasthr._paper.methods import stsm as stsm
    from fasthr._paper.multigrid import Multigrid as Multigrid
    from fasthr._paper.multigrid import dicref as dicref
    from fasthr._paper.somp import SparseFit as SparseFit
    from fasthr._paper.somp import somp as somp

__version__ = "0.1.0"

# Names load on first use, so that `fasthr --help` waits for neither NumPy nor Numba.
_HOMES = {
    "Between": "_model.lines",
    "Fit": "_model.fit",
    "Fits": "_model.fits",
    "Line": "_model.lines",
    "Modes": "_model.modes",
    "Multigrid": "_paper.multigrid",
    "Noise": "_model.covariance",
    "Plan": "_engine.plan",
    "Prior": "_model.prior",
    "SparseFit": "_paper.somp",
    "Uncertainty": "_model.modes",
    "add_noise": "_model.noise",
    "crlb": "_model.crlb",
    "dicref": "_paper.multigrid",
    "estimate": "_engine.estimate",
    "estimate_batch": "_engine.batch",
    "mtsm": "_paper.methods",
    "remove_band": "_jobs.water",
    "somp": "_paper.somp",
    "stsm": "_paper.methods",
}
_SUBMODULES = ("baselines", "io", "montecarlo", "nmr", "plot")
__all__ = list(_HOMES)
_pickles.register()


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"fasthr.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fasthr' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"fasthr.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBMODULES, "__version__"])
