"""Many modes, with the count found."""

import fasthr
from asv_benchmarks.crowds import MAX_MODES, ROWS, score, signal

_BY_NAME = {f"{row.name}, {row.modes} modes": row for row in ROWS}


class ManyModes:
    params = (list(_BY_NAME),)
    param_names = ("row",)
    timeout = 300

    def setup(self, row):
        self.truth, self.y, self.variance = signal(_BY_NAME[row], 0)
        self.fit = self.time_estimate(row)

    def time_estimate(self, row):
        return fasthr.estimate(self.y, max_modes=MAX_MODES, threads=1)

    def track_count_over_truth(self, row):
        return len(self.fit) / len(self.truth)

    def track_error_over_bound(self, row):
        return score(self.truth, self.y, self.variance, self.fit).error
