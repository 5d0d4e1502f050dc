"""Measured signals with default options: the goals, and a fit's cost beside them."""

import time
from typing import NamedTuple

import numpy as np
import scipy.fft


class Goal(NamedTuple):
    ffts: int
    residual: float
    lines: tuple = ()  # that the fit must have, in cycles per sample
    within: float | tuple = 0.0


GOALS = {
    "mrs_voxel": Goal(1000, 16.7),
    "ringdown": Goal(600, 0.0092, tuple([hz / 1280] for hz in (34.05, 212.09, 579.0)), 1e-4),
    "nmr_13c": Goal(60, 272, tuple([hz * 2.64e-5] for hz in (4944.5, 4976.4, 5008.4)), 5e-5),
    "nmr_states": Goal(100, 33.2),
    "nmr_jres": Goal(300, 850, ((0, -0.0650), (0, -0.0736), (0, -0.0566), (0, -0.2282)), (0.02, 3e-4)),
    "radar_cube": Goal(120, 25, ((0.057, 0.063, 0.470), (-0.045, -0.15, 0.480)), (0.008, 0.03, 0.008)),
    "nmr_strychnine": Goal(5000, 6400),
}


def has_its_lines(name, fit):
    goal = GOALS[name]
    return all((np.abs(fit.frequency - line) < goal.within).all(axis=1).any() for line in goal.lines)


def seconds_and_ffts(call, shape, rounds=7):
    """The quickest call, and that over the quickest FFT. They take turns, for about as long each."""
    padded, seconds = np.zeros([scipy.fft.next_fast_len(length) for length in shape], complex), ([], [])
    for _ in range(rounds):
        began = time.perf_counter()
        call()
        seconds[0].append(time.perf_counter() - began)
        began, turns = time.perf_counter(), 0
        while turns < 3 or time.perf_counter() - began < min(seconds[0][-1], 0.1):
            scipy.fft.fftn(padded)
            turns += 1
        seconds[1].append((time.perf_counter() - began) / turns)
    return min(seconds[0]), min(seconds[0]) / min(seconds[1])
