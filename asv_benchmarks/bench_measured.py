"""Measured signals and whole jobs, with default options. They are skipped without FASTHR_DATA."""

import functools

import fasthr
from asv_benchmarks import data, measured, spectra
from asv_benchmarks.accuracy import residual_rms


def _require_data():
    if not data.is_given():
        raise NotImplementedError  # asv's way to skip


class Defaults:
    params = (list(measured.GOALS),)
    param_names = ("signal",)
    timeout = 300

    def setup(self, name):
        _require_data()
        self.y = data.signal(name)
        self.fit = self.time_estimate(name)

    def time_estimate(self, name):
        return fasthr.estimate(self.y, threads=1)

    def track_ffts(self, name):
        return measured.seconds_and_ffts(functools.partial(self.time_estimate, name), self.y.shape, 3)[1]

    def track_residual_over_goal(self, name):
        is_whole = measured.has_its_lines(name, self.fit)
        return residual_rms(self.y, self.fit) / measured.GOALS[name].residual if is_whole else float("nan")


class Peaks:
    params = (["nmr_strychnine", "nmr_naphthoic"],)
    param_names = ("signal",)
    timeout = 300

    def setup(self, name):
        _require_data()
        self.record, self.regions, self.integrals = spectra.measured(name)
        self.fit = self.time_peaks(name)

    def time_peaks(self, name):
        return fasthr.nmr.peaks(self.record, threads=1)

    def track_worst_integral(self, name):
        return spectra.worst_error(self.fit, self.regions, self.integrals, rescaled=True)
