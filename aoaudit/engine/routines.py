"""A short connection just like the last one between its hosts costs its MACs, and no hook.

Its segments are kept while they are valid, in order and shaped like that model's. If it ends so, it
is booked in one step. At the first segment that differs, all of them go the whole way after all.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..decode.options import Options
from ..decode.segment import ACK, FIN, RST, SYN, Segment
from ..extension.plugin import Sequel
from ..flows import state
from ..flows.connection import CLOSED, Connection, Flow
from ..flows.event import Event
from ..flows.peering import Peering
from ..flows.results import Result, Shortcut
from ..flows.sequence import MASK
from ..model import Verdict

MOST_KEPT = 2_000
MOST_ENDED = 32  # Kept a little longer, for their last ACK and a mirror's copies.
MOST_SEGMENTS = 32  # A longer connection is better off on the fast path.
MOST_MODELS = 20_000

_CONTROL = SYN | FIN | RST | ACK


class _Habit(NamedTuple):
    """How one end of the model signed."""

    sequel: Sequel
    handshake_options: Options
    options: Options | None
    ttl: int


class _Model(NamedTuple):
    peering: Peering
    result: Result
    client: _Habit
    server: _Habit


@dataclass(slots=True, eq=False, repr=False)
class _Side:
    """How far one end has come."""

    habit: _Habit
    isn: int = 0
    end: int = 0
    """0 until its SYN or SYN-ACK."""
    acknowledged: int = -1
    matches: Shortcut | None = None
    finished: bool = False


@dataclass(slots=True, eq=False, repr=False)
class Routine:
    """A connection that has so far followed its model."""

    number: int
    model: _Model
    segments: list[Segment]
    four_tuple: bytes
    route_back: bytes
    client: _Side
    server: _Side

    @property
    def has_ended(self) -> bool:
        return self.client.finished and self.server.finished

    def as_connection(self) -> Connection:
        syn = self.segments[0]
        connection = Connection(syn.source, syn.destination, syn.scope, syn.time)
        connection.id, connection.home = self.number, self.model.peering
        connection.results[self.model.result] = len(self.segments)
        ends = self.client.end, self.server.end
        state.run_its_course(connection, self.model.result.protocol, self.segments, ends)
        return connection


class Routines:
    def __init__(
        self,
        sequel_of: Callable[[Flow, Result], Sequel | None],
        number_for: Callable[[Segment, bytes], int | None],
        release: Callable[[Routine], None],
    ) -> None:
        """`number_for` gives a SYN and its 4-tuple an id, or None if it must go the whole way."""
        self.models: dict[bytes, _Model] = {}
        """By the SYN's route, without its source port."""
        self.kept: dict[bytes, Routine] = {}
        """By 4-tuple, the oldest first."""
        self._routes: dict[bytes, tuple[Routine, _Side, _Side]] = {}
        self._ended: deque[Routine] = deque()
        self._sequel_of, self._number_for, self._release = sequel_of, number_for, release

    def learn(self, event: Event) -> None:
        """From a segment that went the whole way: a clean close is a model, trouble ends one."""
        connection, results = event.connection, event.results
        if not (event.news and results and results[0].verdict is Verdict.VALID):
            connection.peering.state.pop(Routines, None)
        elif connection.phase is CLOSED and (model := self._model_of(connection)):
            if len(self.models) >= MOST_MODELS:
                self.models.clear()
            syn = connection.handshake
            self.models[_name(syn.route) if syn else b""] = model
            connection.peering.state[Routines] = True

    def take(self, segment: Segment) -> bool:
        """Whether the segment is valid, and is kept here."""
        known, flags = self._routes.get(segment.route), segment.flags
        if known is None:
            return flags & _CONTROL == SYN and self._begin(segment)
        routine, side, peer = known
        habit, end = side.habit, side.end
        if not end:
            return flags & _CONTROL == SYN | ACK and self._answer(routine, segment)
        is_alike = segment.options is habit.options and segment.ttl == habit.ttl
        if not is_alike or flags & (SYN | RST | ACK) != ACK or segment.seq != end & MASK:
            return False
        span = segment.length - segment.header_length + (flags & FIN)
        if (span and side.finished) or len(routine.segments) >= MOST_SEGMENTS:
            return False
        # It acknowledges no less than its sender had, and no more than there is.
        acknowledged = peer.end - (peer.end - segment.ack & MASK)
        if acknowledged < side.acknowledged or (acknowledged == side.acknowledged and not span):
            return False
        matches = side.matches = side.matches or habit.sequel(segment, side.isn, peer.isn)
        if acknowledged <= peer.isn or matches is None or not matches(segment, end >> 32):
            return False
        side.end, side.acknowledged = end + span, acknowledged
        routine.segments.append(segment)
        if flags & FIN:
            side.finished = True
            if peer.finished:
                self._ended.append(routine)
        return True

    def pop(self, four_tuple: bytes) -> Routine:
        routine = self.kept.pop(four_tuple)
        del self._routes[routine.segments[0].route], self._routes[routine.route_back]
        return routine

    def _begin(self, syn: Segment) -> bool:
        model, four_tuple = self.models.get(_name(syn.route)), syn.four_tuple
        if model is None or Routines not in model.peering.state or four_tuple in self.kept:
            return False
        client, server = _Side(model.client), _Side(model.server)
        if (
            not _shakes_hands(syn, client, 0)
            or (number := self._number_for(syn, four_tuple)) is None
        ):
            return False
        client.matches = None  # A SYN has a traffic key of its own.
        while len(self._ended) > MOST_ENDED:
            oldest = self._ended.popleft()
            if self.kept.get(oldest.four_tuple) is oldest:
                self._release(self.pop(oldest.four_tuple))
        if len(self.kept) >= MOST_KEPT:
            self._release(self.pop(next(iter(self.kept))))
        routine = self.kept[four_tuple] = Routine(
            number, model, [syn], four_tuple, syn.route_back, client, server
        )
        self._routes[syn.route] = routine, client, server
        self._routes[routine.route_back] = routine, server, client
        return True

    def _answer(self, routine: Routine, segment: Segment) -> bool:
        client, server = routine.client, routine.server
        if segment.ack != client.end & MASK or not _shakes_hands(segment, server, client.isn):
            return False
        if server.habit.options is not segment.options:
            server.matches = None
        server.acknowledged = client.end
        routine.segments.append(segment)
        return True

    def _model_of(self, connection: Connection) -> _Model | None:
        if len(connection.results) > 1:
            return None
        [result], habits = connection.results, []
        for flow, first in zip(
            connection.flows, (connection.handshake, connection.answered_by), strict=True
        ):
            is_its_own = first and first.is_handshake and first.source == flow.source
            sequel = self._sequel_of(flow, result) if is_its_own else None
            if first is None or flow.last is None or sequel is None:
                return None
            habits.append(_Habit(sequel, first.options, flow.last.options, flow.last.ttl))
        return _Model(connection.peering, result, *habits)


def _name(route: bytes) -> bytes:
    return route[:-4] + route[-2:]


def _shakes_hands(segment: Segment, side: _Side, peer_isn: int) -> bool:
    habit = side.habit
    is_alike = segment.options is habit.handshake_options and segment.ttl == habit.ttl
    if not is_alike or segment.length > segment.header_length:
        return False
    matches = habit.sequel(segment, segment.seq, peer_isn)
    if matches is None or not matches(segment, 0):
        return False
    side.isn, side.end, side.matches = segment.seq, segment.seq + 1, matches
    return True
