"""Verdict counts over capture time, in slices that widen as the capture grows."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict

from ..model import Interval, Verdict
from ..text import SECOND, to_datetime

MAX_SLICES = 240


class Timeline:
    def __init__(self) -> None:
        self._width = SECOND // 1024
        self._first, self._last = 1 << 127, 0  # A time in the first slice, and one in the last.
        self._slices: dict[int, Counter[Verdict]] = defaultdict(Counter)

    def add(self, time: int, verdict: Verdict, count: int = 1) -> None:
        if not count or not time:
            return
        index = time // self._width
        known = self._slices.get(index)
        if known is not None:
            known[verdict] = known.get(verdict, 0) + count
            return
        self._slices[index][verdict] += count
        self._first, self._last = min(self._first, time), max(self._last, time)
        while self._last // self._width - self._first // self._width >= MAX_SLICES:
            narrow, self._slices = self._slices, defaultdict(Counter)
            self._width *= 2
            for index, counts in narrow.items():
                self._slices[index // 2] += counts

    def add_all(self, times: list[int], verdict: Verdict) -> None:
        """It sorts `times`, so that each slice is added to once."""
        times.sort()
        at = bisect_right(times, 0)
        while at < len(times):
            first = times[at]
            end = bisect_left(times, first - first % self._width + self._width, at)
            self.add(first, verdict, end - at)
            at = end

    def intervals(self) -> tuple[Interval, ...]:
        return tuple(
            Interval(start, self._width / SECOND, dict(sorted((+counts).items())))
            for index, counts in sorted(self._slices.items())
            if (start := to_datetime(index * self._width or 1))
        )
