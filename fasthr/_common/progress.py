"""A one-line progress bar on standard error."""

import sys
import time
from typing import Self

_WIDTH = 30
_SECONDS_BETWEEN_DRAWS = 0.1


class Progress:
    """Counts up to `total` inside a `with` block; draws nothing unless `shown`."""

    def __init__(self, total: int, label: str, *, shown: bool) -> None:
        self._total, self._label, self._shown = total, label, shown
        self._done = 0
        self._started = self._drawn = time.monotonic()

    def __enter__(self) -> Self:
        self._draw()
        return self

    def __exit__(self, *exception: object) -> None:
        self._draw(end="\n")

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        if time.monotonic() - self._drawn > _SECONDS_BETWEEN_DRAWS:
            self._draw()

    def _draw(self, end: str = "") -> None:
        self._drawn = time.monotonic()
        if self._shown:
            bar = "#" * (_WIDTH * self._done // max(self._total, 1))
            elapsed = self._drawn - self._started
            line = f"\r{self._label} [{bar:<{_WIDTH}}] {self._done}/{self._total} {elapsed:.1f} s"
            print(line, end=end, file=sys.stderr, flush=True)


class Tally:
    """For a search whose end is not known: how far it has come. Draws nothing until it is first told."""

    def __init__(self) -> None:
        self._started, self._is_drawn = time.monotonic(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._is_drawn:
            print(file=sys.stderr, flush=True)

    def tell(self, modes: int, share_left: float) -> None:
        """`share_left` is of the signal's energy."""
        self._is_drawn, elapsed = True, time.monotonic() - self._started
        line = f"\r{modes:5d} modes leave {100 * share_left**0.5:7.3f}% of the rms, {elapsed:.1f} s"
        print(line, end="", file=sys.stderr, flush=True)
