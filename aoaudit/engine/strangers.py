"""Counting the first segments of a flood, each of which comes from new addresses or ports.

One that is counted needs no connection. Once the verifiers have said how to tell those that fail
like it, the rest need no flow to be verified against either.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

from ..decode.segment import RST, Segment
from ..extension.plugin import Verifier
from ..flows.peerings import Peerings
from ..flows.results import Result, Shortcut
from ..flows.table import Table
from ..keys.key import Key, Prefixes
from .floods import MOST_KINDS, Floods, Record
from .ledger import Ledger
from .runner import PluginRunner, wrong_type


class _Lane(NamedTuple):
    """The results of the segments that are alike, and pass these shortcuts."""

    results: tuple[Result, ...]
    shortcuts: list[tuple[str, Shortcut]]
    verifiers: list[Verifier] | None
    """Those that have vouched for it. None if one would not."""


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
            self._floods.keep(ports, (segment, results, findings, number))
        self._add(segment.time, results, findings, 1)
        return number

    def take_back(self, record: Record) -> None:
        segment, results, findings, _ = record
        self._add(segment.time, results, findings, -1)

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
        results, shortcuts, verifiers = lane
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
        findings = self._floods.findings_for(self.kind_of(segment, client, server, port, results))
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
        return _Lane(results, shortcuts, verifiers)

    def _add(
        self, time: int, results: tuple[Result, ...], findings: tuple[int, ...], step: int
    ) -> None:
        ledger = self._ledger
        ledger.findings.count(findings, step)
        for result in results:
            ledger.results[result] += step
            ledger.timeline.add(time, result.verdict, step)
