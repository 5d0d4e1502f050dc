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


def harminv(y, least_energy, bins_in_a_range=140, overlap=0.05):
    """The whole spectrum, in narrow ranges of 100 basis functions each, as its manual advises.

    The manual also says to screen the result. Its own error estimate is near 1 for true modes at high
    frequencies, so decaying modes of `least_energy` are kept instead.
    """
    edges = np.linspace(-0.5, 0.5, -(-len(y) // bins_in_a_range) + 1)
    margin = overlap * (edges[1] - edges[0])
    ranges = [f"{low - margin:.12f}-{high + margin:.12f}" for low, high in itertools.pairwise(edges)]
    command = ["harminv", "-Q", "0", "-E", "1e9", "-e", "1e30", "--", *ranges]
    samples = "\n".join(f"{sample.real:.9g}{sample.imag:+.9g}i" for sample in y.tolist())
    lines = subprocess.run(command, input=samples, capture_output=True, text=True, check=True).stdout
    frequency, decay, _, magnitude, phase, _ = np.loadtxt(lines.splitlines(), delimiter=",", skiprows=1).T
    number = np.r_[0, np.cumsum(np.diff(frequency) < 0)]  # each range's modes come sorted
    if number[-1] != len(ranges) - 1:
        raise RuntimeError("harminv's modes cannot be told apart by range")
    kept = (edges[number] <= frequency) & (frequency < edges[number + 1]) & (decay > 0)
    kept &= -(magnitude**2) * np.expm1(-2 * np.abs(decay) * len(y)) > 2 * decay * least_energy
    return Modes(-frequency[kept, None], -decay[kept, None], (magnitude * np.exp(1j * phase))[kept])
