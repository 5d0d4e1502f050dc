"""Touchstone files: a sweep of frequency, along which each delay is a mode."""

import io
import math
import re
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from fasthr._common.extras import require
from fasthr._records.record import Axis, Record, make_record
from fasthr._records.times import on_grid, time_axis
from fasthr.io._channels import with_channel
from fasthr.io._decode import decode_lines
from fasthr.io._errors import parsing
from fasthr.io._options import Options


def read_touchstone(file: BinaryIO, options: Options) -> Record:
    touchstone = require("skrf.io.touchstone", "io")
    # Without the comments, in which scikit-rf looks for simulators' extensions.
    lines = [line.partition("!")[0].strip() for line in decode_lines(file.read(), options.encoding)]
    text = io.StringIO("\n".join(lines))
    text.name = (
        "sweep.ts"
        if any(line.lower().startswith("[version]") for line in lines)
        else f"sweep.s{_ports(lines)}p"
    )
    with parsing("the Touchstone file"):
        sweep = touchstone.Touchstone(text)
        hertz, matrices = sweep.get_sparameter_arrays()
    if len(hertz) < 2 or sweep.frequency_nb not in (None, len(hertz)):
        raise ValueError(
            f"the Touchstone file is truncated, or no sweep (it has {len(hertz)} frequencies): save it again"
        )
    if not (np.diff(hertz) > 0).all():
        raise ValueError("the frequencies in the Touchstone file do not increase: save the sweep again")
    ports = range(1, sweep.rank + 1)
    names = [f"S{row}{'_' * (sweep.rank > 9)}{column}" for row in ports for column in ports]
    axis, index = time_axis(hertz, 1.0, options.sets_step)
    # A delay turns the phase backwards as the frequency rises. Conjugated, it is a positive mode.
    y, mask = on_grid(matrices.reshape(len(hertz), -1).T.conj(), None, index, -1)
    axes = [Axis(name="parameter"), replace(axis, time_unit="Hz", name="frequency")]
    return with_channel(make_record(np.ascontiguousarray(y), axes, mask, 0, names), options.channel)


def _ports(lines: list[str]) -> int:
    """From the content, as a pipe has no name: only a line that starts with a frequency has an odd count."""
    counts = [len(line.split()) for line in lines if re.match(r"[-+.\d]", line)]
    second = next((row for row in range(1, len(counts)) if counts[row] % 2), len(counts))
    ports = math.isqrt(sum(counts[:second]) // 2)
    if not ports or sum(counts[:second]) != 1 + 2 * ports**2:
        raise ValueError(
            "the Touchstone file is truncated or damaged (its first matrix is not square): save it again"
        )
    return ports
