"""Failure is as cheap as success: past the first of a kind, a segment costs its MAC and a count.

The first failures of a kind go the whole way: plugins diagnose them, and they become evidence. Once
many in a row have only added to the same findings, the rest are counted there directly. A first
segment that was counted so is kept as a small record. If more follows on its ports, it is taken
back out of the count, and `newcomers` decides what becomes of it.
"""

from collections.abc import Hashable
from typing import Generic, TypeVar

from ..decode.segment import Segment
from ..flows.repeats import QUICKEST_RETRY
from ..flows.results import Result

STREAK = 64
RESAMPLE = 512  # One in so many still goes the whole way, so that the receiver is still watched.
MOST_KINDS = 4_096
MOST_RECORDS = 20_000  # In each of two generations.
MOST_RETRIES = 2_000

T = TypeVar("T")

Effect = tuple[tuple[Result, ...], tuple[int, ...]]
"""A segment's results, and the findings that count it."""

Record = tuple[int | None, tuple[Segment, ...], tuple[Effect, ...]]
"""A connection's id, its first segment with any answers that were counted, and their effects."""


class Streaks(Generic[T]):
    """What the segments of each kind have led to on the whole way, and how many in a row."""

    def __init__(self, least: int) -> None:
        self._least = least
        self._usual: dict[Hashable, _Streak[T]] = {}

    def usual(self, kind: Hashable) -> T | None:
        """What to count a segment as, or None if it must go the whole way."""
        streak = self._usual.get(kind)
        if streak is None or streak.length < self._least or not streak.length % RESAMPLE:
            return None
        streak.length += 1
        return streak.outcome

    def learn(self, kind: Hashable, outcome: T | None) -> None:
        """A segment has gone the whole way. None if that did more than count it."""
        streak = self._usual.get(kind)
        if streak and streak.outcome == outcome:
            streak.length += 1
        elif outcome is None:
            self._usual.pop(kind, None)
        else:
            if len(self._usual) >= MOST_KINDS:
                self._usual = {key: each for key, each in self._usual.items() if each.length > 8}
            if len(self._usual) < MOST_KINDS:
                self._usual[kind] = _Streak(outcome)


class _Streak(Generic[T]):
    def __init__(self, outcome: T) -> None:
        self.outcome, self.length = outcome, 0


class Floods(Streaks[tuple[int, ...]]):
    """The findings that count each kind of failure, and the first segments that were counted."""

    def __init__(self) -> None:
        super().__init__(STREAK)
        self.forgotten = 0
        self._young: dict[bytes, Record] = {}  # By 4-tuple.
        self._old: dict[bytes, Record] = {}
        self._retries = 0

    def keep(self, four_tuple: bytes, record: Record) -> None:
        if len(self._young) >= MOST_RECORDS:
            self.forgotten += len(self._old)
            self._old, self._young = self._young, {}
        self._young[four_tuple] = record

    def has(self, four_tuple: bytes) -> bool:
        return four_tuple in self._young or four_tuple in self._old

    def take(self, four_tuple: bytes, segment: Segment) -> Record | None:
        """The record that this segment answers or retries. Copies and more of the kind leave it."""
        record = self._young.get(four_tuple) or self._old.get(four_tuple)
        if record is None:
            return None
        first = record[1][0]
        if first.route == segment.route and first.flags == segment.flags:
            if first.seq != segment.seq or abs(segment.time - first.time) < QUICKEST_RETRY:
                return None
            # A flood may retry too. Then it is its turn only now and then.
            self._retries += 1
            if self._retries > MOST_RETRIES and self._retries % STREAK:
                return None
        return self._young.pop(four_tuple, None) or self._old.pop(four_tuple)
