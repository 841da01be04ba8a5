"""Counting the first segments of a flood, each of which comes from new addresses or ports.

One that is counted needs no connection. Once the verifiers have said how to tell those that fail
like it, the rest need no flow to be verified against either. A server that answers a flood of plain
SYNs has its answers counted likewise, until the client says anything more.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

from ..decode.segment import ACK, RST, SYN, Segment
from ..extension.plugin import Verifier
from ..flows.event import Event
from ..flows.peerings import Peerings
from ..flows.results import Result, Shortcut
from ..flows.sequence import MASK
from ..flows.table import Table
from ..keys.key import Key, Prefixes
from .floods import MOST_KINDS, Effect, Floods, Record, Streaks
from .ledger import Ledger
from .runner import PluginRunner, wrong_type

ANSWERS_LISTED = 500  # So many alike in a row go the whole way, and their sources become peerings.
MOST_ANSWERS = 7  # To one SYN. Linux sends its SYN-ACK six times.


class _Lane(NamedTuple):
    """The results of the segments that are alike, and pass these shortcuts."""

    results: tuple[Result, ...]
    shortcuts: list[tuple[str, Shortcut]]
    verifiers: list[Verifier] | None
    """Those that have vouched for it. None if one would not."""
    is_plain: bool = False
    """They have no option to check, and no server gives anything away by answering them."""


class Strangers:
    def __init__(
        self,
        runner: PluginRunner,
        ledger: Ledger,
        table: Table,
        peerings: Peerings,
        floods: Floods,
        keys: Sequence[Key],
        is_used: Callable[[bytes], bool],
    ) -> None:
        """`is_used` says whether anything is still known of a 4-tuple."""
        self.unlisted = 0
        """Sources that got an answer, which was only counted too."""
        self._answers = Streaks[tuple[Effect, ...]](ANSWERS_LISTED)
        self.lanes: dict[Hashable, _Lane] = {}
        self._runner, self._ledger, self._table, self._peerings = runner, ledger, table, peerings
        self._floods, self._keys, self._is_used = floods, keys, is_used
        self._ports = {*table.service_ports, *(key.port for key in keys)}

    def kind_of(
        self, segment: Segment, client: bytes, server: bytes, port: int, results: tuple[Result, ...]
    ) -> Hashable:
        """A known host's failures are not counted among those of strangers."""
        is_known = self._peerings.is_known(client, server, port)
        return (segment.addresses, segment.ttl) if is_known else None, port, segment.flags, results

    def count(
        self, segment: Segment, ports: bytes, results: tuple[Result, ...], findings: tuple[int, ...]
    ) -> int | None:
        """Returns the id of the connection that it would have begun."""
        number = self._ledger.next_number() if results or findings else None
        if not (results and segment.flags & RST):  # It has its verdict, and nobody answers a RST.
            self._floods.keep(ports, (number, (segment,), ((results, findings),)))
        self._add(segment.time, results, findings, 1)
        return number

    def take_back(self, record: Record) -> None:
        _, segments, effects = record
        self.unlisted -= len(segments) > 1
        for segment, effect in zip(segments, effects, strict=True):
            self._add(segment.time, *effect, -1)

    def kind_of_answer(self, record: Record, answer: Segment) -> Hashable:
        """None unless it answers a stranger's SYN without a signature, or repeats that answer."""
        _, (syn, *earlier), ((results, _), *_) = record
        acknowledges = answer.flags & ACK and answer.ack == syn.seq + 1 & MASK
        is_bare = answer.flags & (SYN | RST) and answer.length == answer.header_length
        if not (syn.is_syn and acknowledges and is_bare and answer.route == syn.route_back):
            return None
        if len(earlier) >= MOST_ANSWERS or (earlier and earlier[0].tcp[4:14] != answer.tcp[4:14]):
            return None
        client, (server, port) = syn.source.address, syn.destination
        name = self._name(syn, client, server, port)
        lane = self.lanes.get(name)
        if lane is None or not lane.is_plain or self._peerings.is_known(client, server, port):
            return None
        is_current = lane.results == results and lane.verifiers is self._runner.verifiers
        return (name, results, answer.flags, answer.options, len(earlier)) if is_current else None

    def count_answer(self, kind: Hashable, record: Record, answer: Segment) -> Event | None:
        """For a record that was taken back. None if it must go the whole way."""
        effects = self._answers.usual(kind)
        if effects is None:
            return None
        number, segments = record[0], (*record[1], answer)
        for segment, effect in zip(segments, effects, strict=True):
            self._add(segment.time, *effect, 1)
        self._floods.keep(answer.four_tuple, (number, segments, effects))
        self.unlisted += 1
        event = Event(answer, self._table.spare_flow(answer), effects[-1][0], False, False)
        event.connection.id, event.findings = number, effects[-1][1]
        return event

    def learn_answer(self, kind: Hashable, events: list[Event], *, did_more: bool) -> None:
        """A SYN and its answers have gone the whole way."""
        first, last = events[0], events[-1]
        is_plain = self._new_lane(last.segment, tuple(last.results)).is_plain
        needs_a_number = not first.results and last.connection.id is not None
        effects = tuple((tuple(event.results), event.findings) for event in events)
        self._answers.learn(
            kind, effects if is_plain and not (did_more or needs_a_number) else None
        )

    def learn(self, segment: Segment, results: tuple[Result, ...]) -> None:
        """From a client's first segment that was verified, and only counted."""
        source, destination = segment.source, segment.destination
        # Otherwise another source port could change the key, or which end is the server.
        is_to_a_service = segment.is_syn or destination.port in self._table.service_ports
        if source.port in self._ports or not is_to_a_service:
            return
        name = self._name(segment, source.address, destination.address, destination.port)
        known = self.lanes.get(name)
        if known is None or known.results != results:
            if len(self.lanes) >= MOST_KINDS:
                self.lanes.clear()
            self.lanes[name] = self._new_lane(segment, results)

    def take(self, segment: Segment) -> bool:
        """Whether the segment fails like earlier ones, and is counted with them."""
        addresses, tcp = segment.addresses, segment.tcp
        half, port = len(addresses) >> 1, tcp[2] << 8 | tcp[3]
        client, server = addresses[:half], addresses[half:]
        lane = self.lanes.get(self._name(segment, client, server, port))
        if lane is None or tcp[0] << 8 | tcp[1] in self._ports:
            return False
        results, shortcuts, verifiers, _ = lane
        four_tuple = segment.four_tuple
        if verifiers is not self._runner.verifiers or self._is_used(four_tuple):
            return False
        for name, shortcut in shortcuts:
            try:
                if not shortcut(segment, 0):
                    return False
            except (Exception, SystemExit) as error:
                self._runner.fail(name, error, "flood_shortcut")
                return False
        findings = self._floods.usual(self.kind_of(segment, client, server, port, results))
        if findings is not None:
            self.count(segment, four_tuple, results, findings)
        return findings is not None

    @cached_property
    def _prefixes(self) -> Prefixes:
        return Prefixes(self._keys)

    def _name(self, segment: Segment, client: bytes, server: bytes, port: int) -> Hashable:
        return segment.options, segment.flags, self._prefixes.of(client), server, port

    def _new_lane(self, segment: Segment, results: tuple[Result, ...]) -> _Lane:
        runner, flow = self._runner, self._table.new_flow(segment)
        shortcuts: list[tuple[str, Shortcut]] = []
        by_protocol, verifiers = {each.protocol: each for each in results}, runner.verifiers
        for verifier in verifiers:
            own = by_protocol.get(getattr(verifier, "protocol", ""))
            answer: object = runner.guard(
                verifier.name, verifier.flood_shortcut, segment, flow, own
            )
            if callable(answer):
                shortcuts.append((verifier.name, answer))
            elif answer is not True:
                if answer:
                    expected = "a function, True or False"
                    runner.fail(verifier.name, wrong_type("flood_shortcut", answer, expected))
                return _Lane(results, [], None)
        hides_port = any(
            not each.signs_connections and getattr(each, "protocol", "") in by_protocol
            for each in verifiers
        )
        return _Lane(results, shortcuts, verifiers, not (shortcuts or hides_port))

    def _add(
        self, time: int, results: tuple[Result, ...], findings: tuple[int, ...], step: int
    ) -> None:
        ledger = self._ledger
        ledger.findings.count(findings, step)
        for result in results:
            ledger.results[result] += step
            ledger.timeline.add(time, result.verdict, step)
