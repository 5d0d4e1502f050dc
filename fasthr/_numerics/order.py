"""Order statistics in place."""

from fasthr._numba.jit import inline, kernel
from fasthr._numba.memory import Floats

SAMPLED = 256  # values are enough for a noise level, to about a tenth


@inline
def scattered(turn: int, taken: int, size: int) -> int:
    """Places that cover a flat array evenly, whatever its shape, by steps of the golden ratio."""
    return turn if taken == size else int(turn * 0.6180339887498949 % 1 * size)


@kernel
def quantile(values: Floats, count: int, share: float) -> float:
    """The one of the first `count` values that has `share` of them below it. Reorders them."""
    rank, low, high = min(int(share * count), count - 1), 0, count - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank] if count else 0.0
