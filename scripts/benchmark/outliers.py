"""How often `mtsm` and `estimate` are far from the bound, which a mean over a few scenes hides."""

import numpy as np

import fasthr
from asv_benchmarks.accuracy import over_bound
from asv_benchmarks.signals import random_modes

FAR = 10  # root bounds
ROWS = [  # shape, modes, SNR in dB, scenes
    ((10, 10, 10), 3, 20, 2000),
    ((64, 64), 5, 20, 2000),
    ((32, 32), 8, 20, 1500),
    ((32, 16, 8), 6, 20, 1500),
    ((32, 16, 8), 10, 10, 1000),
    ((16, 16, 16), 8, 40, 1000),
    ((256, 64, 8), 10, 20, 200),
]


def scene(shape, count, snr_db, seed, number):
    truth = random_modes(shape, count, [seed, number])
    return truth, fasthr.add_noise(truth.synthesize(shape), snr_db, np.random.default_rng(number))


def far_from_the_bound(seed):
    yield "Shape", "Modes", "SNR", "Scenes", "`mtsm` far off", "`mtsm` refused", "`estimate` far off"
    for shape, count, snr_db, scenes in ROWS:
        sparse = refused = joint = 0
        for number in range(scenes):
            truth, y = scene(shape, count, snr_db, seed, number)
            joint += over_bound(truth, shape, snr_db, [fasthr.estimate(y, count)]) > FAR
            try:
                sparse += over_bound(truth, shape, snr_db, [fasthr.mtsm(y, count)]) > FAR
            except ValueError:
                refused += 1
        yield "x".join(map(str, shape)), count, f"{snr_db} dB", f"{scenes:,}", sparse, refused, joint
