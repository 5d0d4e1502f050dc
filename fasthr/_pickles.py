"""The names that stored pickles refer to, and where each lives now. An entry stays for good."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "fasthr._modes": {"_from_fields": "fasthr._model.modes:_from_fields"},
    "fasthr._fit": {"Uncertainty": "fasthr._model.modes:Uncertainty"},
    "fasthr._fits": {"_unpickle": "fasthr._model.fits:_unpickle"},
    "fasthr._plan": {"Plan": "fasthr._engine.plan:Plan"},
    "fasthr._multigrid": {"Multigrid": "fasthr._paper.multigrid:Multigrid"},
    "fasthr.io._record": {
        "PpmScale": "fasthr._records.record:PpmScale",
        "Record": "fasthr._records.record:Record",
    },
    "fasthr._somp": {"SparseFit": "fasthr._paper.somp:SparseFit"},
}


class _Forwarding(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _MOVED[self.__name__]:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, attribute = _MOVED[self.__name__][name].partition(":")
        return getattr(import_module(module), attribute)


def register() -> None:
    """Make the former modules importable, without loading what they forward to."""
    sys.modules.update({name: _Forwarding(name) for name in _MOVED})
