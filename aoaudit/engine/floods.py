"""Failure is as cheap as success: past the first of a kind, a segment costs its MAC and a count.

The first failures of a kind go the whole way: plugins diagnose them, and they become evidence. Once
many in a row have only added to the same findings, the rest are counted there directly. A first
segment that was counted so is kept as a small record. If it is answered or retried, it is taken
back out of the count and goes the whole way after all.
"""

from collections.abc import Hashable
from dataclasses import dataclass

from ..decode.segment import Segment
from ..flows.repeats import QUICKEST_RETRY
from ..flows.results import Result

STREAK = 64
RESAMPLE = 512  # One in so many still goes the whole way, so that the receiver is still watched.
MOST_KINDS = 4_096
MOST_RECORDS = 20_000  # In each of two generations.
MOST_RETRIES = 2_000


@dataclass(slots=True, eq=False, repr=False)
class Flood:
    """What failures of one kind were counted under, and how many in a row."""

    findings: tuple[int, ...]
    streak: int = 0


Record = tuple[Segment, tuple[Result, ...], tuple[int, ...], int | None]
"""A first segment, its results, the findings that count it, and its connection's id."""


class Floods:
    def __init__(self) -> None:
        self.forgotten = 0
        self.young: dict[bytes, Record] = {}
        """By 4-tuple."""
        self._old: dict[bytes, Record] = {}
        self._retries = 0
        self._kinds: dict[Hashable, Flood] = {}

    def findings_for(self, kind: Hashable) -> tuple[int, ...] | None:
        """The findings to count a segment under, or None if it must go the whole way."""
        flood = self._kinds.get(kind)
        if flood is None or flood.streak < STREAK or not flood.streak % RESAMPLE:
            return None
        flood.streak += 1
        return flood.findings

    def learn(self, kind: Hashable, findings: tuple[int, ...] | None) -> None:
        """A segment has gone the whole way. None if that did more than count it."""
        flood = self._kinds.get(kind)
        if flood and flood.findings == findings:
            flood.streak += 1
        elif findings is None:
            self._kinds.pop(kind, None)
        else:
            if len(self._kinds) >= MOST_KINDS:
                self._kinds = {key: each for key, each in self._kinds.items() if each.streak > 8}
            if len(self._kinds) < MOST_KINDS:
                self._kinds[kind] = Flood(findings)

    def keep(self, four_tuple: bytes, record: Record) -> None:
        if len(self.young) >= MOST_RECORDS:
            self.forgotten += len(self._old)
            self._old, self.young = self.young, {}
        self.young[four_tuple] = record

    def has(self, four_tuple: bytes) -> bool:
        return four_tuple in self.young or four_tuple in self._old

    def take(self, four_tuple: bytes, segment: Segment) -> Record | None:
        """The record that this segment answers or retries. Copies and more of the kind leave it."""
        record = self.young.get(four_tuple) or self._old.get(four_tuple)
        if record is None:
            return None
        first = record[0]
        if first.route == segment.route and first.flags == segment.flags:
            if first.seq != segment.seq or abs(segment.time - first.time) < QUICKEST_RETRY:
                return None
            # A flood may retry too. Then it is its turn only now and then.
            self._retries += 1
            if self._retries > MOST_RETRIES and self._retries % STREAK:
                return None
        return self.young.pop(four_tuple, None) or self._old.pop(four_tuple)
