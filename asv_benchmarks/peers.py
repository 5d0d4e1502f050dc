"""Other libraries and the baselines, as functions from (y, count) to `Modes`."""

import contextlib
import importlib.util
import io
import itertools
import subprocess

import numpy as np

from fasthr import Modes, baselines


def hlsvd(y, count):
    import hlsvdpropy

    _, _, frequency, damping, magnitude, phase, *_ = hlsvdpropy.hlsvdpro(y, count, sparse=True)
    return Modes(frequency[:, None], damping[:, None], magnitude * np.exp(1j * phase))


def nmr_espy(y, count):
    from nmrespy import ExpInfo
    from nmrespy.mpm import MatrixPencil
    from nmrespy.nlp import nonlinear_programming

    info = ExpInfo(y.ndim, sw=(1.0,) * y.ndim, offset=(0.0,) * y.ndim, default_pts=y.shape)
    with contextlib.redirect_stdout(io.StringIO()):
        start = MatrixPencil(info, y, oscillators=count, output_mode=False).get_params()
        found = nonlinear_programming(info, y, start, phase_variance=False, output_mode=None).x
    return Modes(found[:, 2 : 2 + y.ndim], -found[:, 2 + y.ndim :], found[:, 0] * np.exp(1j * found[:, 1]))


def rivals(shape, count):
    """Those that apply to such a signal and are installed, by name."""
    found = {"ESPRIT": baselines.esprit, "Tensor-ESPRIT": baselines.tensor_esprit}
    if count == 1:
        found["PUMA"] = lambda y, _: baselines.puma(y)
    if len(shape) > 1:
        found["TPUMA"] = baselines.tpuma
    if len(shape) == 1 and importlib.util.find_spec("hlsvdpropy"):
        found["hlsvdpropy"] = hlsvd
    if len(shape) == 2 and max(shape) <= 64 and importlib.util.find_spec("nmrespy"):
        found["NMR-EsPy"] = nmr_espy
    return found


def harminv(y, least_magnitude, bins_in_a_window=100):
    """The whole spectrum, as its manual advises: narrow ranges of 100 basis functions, and screening."""
    edges = np.linspace(-0.5, 0.5, -(-len(y) // bins_in_a_window) + 1)
    ranges = [f"{low:.12f}-{high:.12f}" for low, high in itertools.pairwise(edges)]
    command = ["harminv", "-n", "-F", "-Q", "0", "-A", str(least_magnitude), "--", *ranges]
    samples = "\n".join(f"{sample.real:.9g}{sample.imag:+.9g}i" for sample in y.tolist())
    lines = subprocess.run(command, input=samples, capture_output=True, text=True, check=True).stdout
    rows = np.array([line.split(",") for line in lines.splitlines() if "frequency" not in line], float)
    frequency, decay, _, magnitude, phase, _ = rows.T
    return Modes(frequency[:, None], -decay[:, None], magnitude * np.exp(1j * phase))
