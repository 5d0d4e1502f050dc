"""Whether launches in the pool pay. On a busy machine each may wait a time slice for its last thread."""

import time

# In the units of `sized`.
_WORTH_A_LAUNCH = 100_000
_OUTLASTS_A_STALL = 2**26  # gains from threads even so
# Seconds.
_SLOWEST_UNIT = 4e-9
_MOST_DEBT, _MOST_CREDIT = 1e-3, 5e-3
_REST_PER_DEBT, _LONGEST_REST = 100, 2.0

_CALLS_PER_YARDSTICK = 64
_MOST_KINDS = 256


class Pacing:
    """Times a pass serially now and then, and keeps account of what its launches save or lose against that.

    A kind of pass is a kernel's address and its work.
    """

    def __init__(self) -> None:
        self._kinds: dict[tuple[int, int], tuple[int, float]] = {}  # calls, and the best serial time
        self._credit = self._rests_until = 0.0

    def least_work(self) -> int:
        """Of a pass that is worth a launch now."""
        return _OUTLASTS_A_STALL if time.perf_counter() < self._rests_until else _WORTH_A_LAUNCH

    def wants_yardstick(self, address: int, work: int) -> bool:
        calls, _ = self._kinds.get((address, work), (0, 0.0))
        return work < _OUTLASTS_A_STALL and calls % _CALLS_PER_YARDSTICK == 1

    def record(self, address: int, work: int, seconds: float, *, was_serial: bool) -> None:
        if len(self._kinds) > _MOST_KINDS:
            self._kinds.clear()
        calls, serial = self._kinds.get((address, work), (0, work * _SLOWEST_UNIT))
        if was_serial:
            serial = seconds if calls == 1 else min(serial, seconds)
        elif calls or seconds > serial:  # a guess earns no credit
            self._credit = min(self._credit + serial - seconds, _MOST_CREDIT)
        self._kinds[address, work] = calls + 1, serial
        if self._credit < -_MOST_DEBT:
            self._rests_until = time.perf_counter() + min(-_REST_PER_DEBT * self._credit, _LONGEST_REST)
            self._credit = 0.0
