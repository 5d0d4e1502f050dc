"""A radar's frame loop as a cheap sensor gives it, beside an FFT with CFAR: python -m scripts.cluttered_radar

A frame is 3 uncalibrated antennas x 64 chirps x 64 real samples. It has an offset, leakage, two static
reflectors with phase noise, three movers, and a floor that falls by 20 dB with range.
"""

import argparse
import time

import numpy as np

import fasthr
from scripts.benchmark.noise import cfar
from scripts.benchmark.radar import real_sampled

NEAREST_RANGE = 0.06  # cycles per sample: nearer is the offset and the leakage
BINS = 64


def errors(found, truth):
    """In bins, for each true reflector, and how many detections match none."""
    found = found[found[:, 1] > NEAREST_RANGE]
    bins = BINS * np.abs((found - truth[:, None] + 0.5) % 1 - 0.5).max(axis=2)
    return bins.min(axis=1, initial=np.inf), np.count_nonzero((bins > 1).all(axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100)
    arguments = parser.parse_args()
    plan = fasthr.Plan((3, BINS, BINS), dtype=float, snapshot_axis=0, damped=False, false_alarm=1e-4)
    methods = {"track": lambda y: plan.track(y).frequency, "FFT and CFAR": lambda y: cfar(y[0] - y[0].mean())}
    results = {name: [] for name in methods}
    for _, (y, truth) in zip(range(arguments.frames), real_sampled(0), strict=False):
        for name, method in methods.items():
            started = time.perf_counter()
            found = method(y)
            results[name].append((time.perf_counter() - started, *errors(found, truth)))
    print("method        found  false/frame  error/bins  median/ms")
    for name, rows in results.items():
        seconds, bins, false = map(np.array, zip(*rows, strict=True))
        error = np.sqrt(np.mean(bins[bins < 1] ** 2))
        found, milliseconds = np.mean(bins < 1), 1e3 * np.median(seconds)
        print(f"{name:12} {found:6.1%} {false.mean():12.2f} {error:11.3f} {milliseconds:10.2f}")


if __name__ == "__main__":
    main()
