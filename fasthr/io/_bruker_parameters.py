"""Bruker's parameters, from its own files or from a JCAMP-DX export."""

import math
import re
from pathlib import Path
from typing import Self

from fasthr._records.record import PpmScale
from fasthr.io._nmr import nmrglue, ppm_scale


class Parameters:
    """The single-valued entries of a parameter file.

    nmrglue's parser is not used: it never returns from a file cut inside an array or a string.
    """

    def __init__(self, text: str, name: str) -> None:
        self._name = name
        self._values = dict(re.findall(r"^##\$(\w+)=[ \t]*(\S+)", text, re.MULTILINE))

    @classmethod
    def read(cls, path: Path, *, required: bool = True) -> Self:
        if required and not path.is_file():
            raise ValueError(f"{path.name} is missing: copy the whole Bruker experiment directory")
        text = path.read_text("latin-1") if path.is_file() else "##END="
        if "##END=" not in text:
            raise ValueError(f"{path.name} is truncated (it has no ##END= line): copy it again")
        return cls(text, path.name)

    def text(self, key: str) -> str:
        return self._values.get(key, "")

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self._values and default is not None:
            return default
        try:
            if math.isfinite(number := float(self.text(key))):
                return number
        except ValueError:
            pass
        raise ValueError(f"{self._name} has no number for {key}: restore the original file")

    def integer(self, key: str, default: int | None = None) -> int:
        return int(self.number(key, default))

    def is_set(self, key: str) -> bool:
        return self.text(key) in ("yes", "1")


def group_delay(acqus: Parameters) -> float:
    """The digital filter's delay in points. Older firmware leaves GRPDLY out, or at -1."""
    stated = acqus.number("GRPDLY", -1)
    if stated > 0:
        return stated
    firmware, decimation = acqus.integer("DSPFVS", 0), acqus.number("DECIM", 1)
    if decimation <= 1 or acqus.number("DIGMOD", 1) == 0 or (stated == 0 and firmware >= 14):
        return 0.0
    try:
        return float(nmrglue("bruker").bruker_dsp_table[firmware][decimation])
    except KeyError:
        raise ValueError(
            f"the filter's delay is unknown for DSPFVS={firmware} and DECIM={decimation:g}: "
            "give it in samples as group_delay="
        ) from None


def shift_scale(acquisition: Parameters, processing: Parameters) -> PpmScale | None:
    reference = processing.number("SF", 0) or acquisition.number("BF1", 0)
    carrier = acquisition.number("SFO1", 0)
    return ppm_scale((carrier - reference) / reference * 1e6, reference) if reference and carrier else None
