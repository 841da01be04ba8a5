"""The whole way for one segment: verify it, change its connection, tell the plugins, record it."""

from collections.abc import Hashable, Sequence

from ..decode.feed import Feed
from ..decode.segment import RST, SYN, Segment
from ..extension.plugin import Sequel
from ..flows import holes, state
from ..flows.clocks import Clocks
from ..flows.connection import CLOSED, ENDINGS, Connection, Flow
from ..flows.event import Event
from ..flows.history import Histories
from ..flows.peerings import Peerings
from ..flows.repeats import Repeats, is_plain_copy, mark_both
from ..flows.results import FAILED, Result
from ..flows.sequence import HALF, MASK
from ..flows.table import Table
from ..flows.witness import Witness, is_plausible
from ..keys.key import Key
from ..model import Verdict
from . import own_rules
from .endings import Endings
from .findings import add_trace
from .floods import Floods, Record
from .ledger import Ledger
from .routines import Routine, Routines
from .runner import PluginRunner
from .scope import Scope
from .shortcuts import Shortcuts
from .strangers import Strangers
from .verification import Placement, Verification

VALID, INVALID, UNVERIFIED, MALFORMED, UNSIGNED = Verdict
_EXPERIMENTS = frozenset((253, 254))  # RFC 6994.


class Tracker:
    def __init__(
        self,
        runner: PluginRunner,
        ledger: Ledger,
        table: Table,
        peerings: Peerings,
        witness: Witness,
        clocks: Clocks,
        feed: Feed,
        scope: Scope,
        keys: Sequence[Key],
    ) -> None:
        self.histories = Histories()
        self.routines = Routines(self._sequel_of, self._number_for, self._release)
        self.endings = Endings(
            runner, ledger, table, peerings, witness, clocks, self.histories, scope or None
        )
        self.floods = Floods()
        self.strangers = Strangers(
            runner, ledger, table, peerings, self.floods, keys, self._is_used
        )
        self._runner, self._ledger, self._table, self._peerings = runner, ledger, table, peerings
        self._witness, self._clocks, self._feed, self._scope = witness, clocks, feed, scope or None
        self._verification = Verification(runner, table, feed)
        self._repeats = Repeats(clocks)
        self._is_lean = not runner.wants_every_change
        self.shortcuts = Shortcuts(runner, ledger, witness, self._scope, is_lean=self._is_lean)
        self._has_routines = self._is_lean and not scope

    def examine(self, segment: Segment, flow: Flow | None) -> Event:
        """`flow` is the one that the segment's route led to last."""
        self._feed.in_hand, self._clocks.current = segment, segment.time
        if flow is None:
            return self._examine_stranger(segment)
        if flow.fast_count:
            self.shortcuts.catch_up(flow)
        if flow.peer.fast_count:
            self.shortcuts.catch_up(flow.peer)
        if flow.usual_options is segment.options and self.shortcuts.passes(segment, flow):
            results = flow.usual_results
            return self._apply(segment, Placement(flow, results, results[0] if results else None))
        return self._apply(segment, self._verification.place(segment, flow), verified=True)

    def tick(self, flow: Flow, before: Segment | None, end: int | None, segment: Segment) -> None:
        """About once a second for each flow that says anything new."""
        mark_both(flow, before, end, segment)
        self._clocks.tick(segment.time, segment.capture, segment.frame)
        if flow.source.address in self._witness.heard:
            self._witness.hear(flow, segment)
        if self._repeats.waiting:
            self.report_replays()

    def finish(self) -> None:
        for four_tuple in list(self.routines.kept):
            self._release(self.routines.pop(four_tuple))
        connections = self._table.connections()
        for connection in connections:
            self.shortcuts.catch_up_both(connection)
        self.report_replays(everything=True)
        for connection in connections:
            self.endings.close(connection)

    def _examine_stranger(self, segment: Segment) -> Event:
        """No connection has been seen on its route."""
        table, four_tuple = self._table, segment.four_tuple
        if four_tuple in self.routines.kept:
            self._replay(self.routines.pop(four_tuple))
            return self.examine(segment, table.routes.get(segment.route))
        if self.floods.young and (record := self.floods.take(four_tuple, segment)):
            return self._after_counted_ones(record, segment)
        if not table.knows(four_tuple):
            if revived := self.endings.graves.revive(segment, four_tuple):
                self._admit(revived, four_tuple)
            else:
                placement = self._verification.verify(segment, table.spare_flow(segment))
                return self._first_on_its_ports(segment, placement, four_tuple)
        return self._on_known_ports(segment)

    def _on_known_ports(self, segment: Segment) -> Event:
        for connection in self._table.on(segment.four_tuple):
            self.shortcuts.catch_up_both(connection)
        placement = self._verification.place(segment, self._table.routes.get(segment.route))
        return self._apply(segment, placement, verified=True)

    def _after_counted_ones(self, record: Record, segment: Segment) -> Event:
        """It is counted with them, or they all go the whole way after all."""
        strangers, asides = self.strangers, self._ledger.asides
        strangers.take_back(record)
        kind = strangers.kind_of_answer(record, segment)
        if kind and (event := strangers.count_answer(kind, record, segment)):
            return event
        number, (first, *answers), _ = record
        later = *answers, segment
        events = [self._take_up(first, number, is_answered=later[0].is_syn_ack)]
        events += map(self._on_known_ports, later)
        if kind:
            strangers.learn_answer(kind, events, did_more=asides != self._ledger.asides)
        return events[-1]

    def _first_on_its_ports(self, segment: Segment, placement: Placement, ports: bytes) -> Event:
        flow, results, signature, proof, _ = placement
        if signature:
            may_flood = signature.verdict is not VALID and proof is None
        else:
            may_flood = all(each.verdict in FAILED for each in results) and bool(
                results or segment.flags & (SYN | RST)
            )
        if not (may_flood and self._is_lean) or (self._scope and self._is_hidden(segment, flow)):
            return self._apply(segment, placement, verified=True)
        connection = flow.connection
        client, server = connection.client.source, connection.server.source
        kind = self.strangers.kind_of(segment, client.address, *server, results)
        findings = self.floods.usual(kind)
        if findings is None:
            asides = self._ledger.asides
            event = self._apply(segment, placement, verified=True)
            self.floods.learn(kind, event.findings if asides == self._ledger.asides else None)
            return event
        connection.id = self.strangers.count(segment, ports, results, findings)
        if flow is connection.client and not self._scope:
            self.strangers.learn(segment, results)
        event = Event(segment, flow, results, False, False)
        event.findings = findings
        return event

    def _is_used(self, four_tuple: bytes) -> bool:
        return (
            self._table.knows(four_tuple)
            or four_tuple in self.routines.kept
            or self.floods.has(four_tuple)
            or self.endings.graves.has(four_tuple)
        )

    def _take_up(self, segment: Segment, number: int | None, *, is_answered: bool = False) -> Event:
        """Let a first segment that was set aside go the whole way, under the id that it has."""
        placement = self._verification.verify(segment, self._table.new_flow(segment))
        connection = placement.flow.connection
        connection.id = number
        if is_answered and segment.is_syn:  # Its finding is then not lost among strangers'.
            self._admit(connection, segment.four_tuple)
            if not connection.peering.real:
                self._peerings.promote(connection.peering)
        return self._apply(segment, placement, verified=True)

    def _sequel_of(self, flow: Flow, result: Result) -> Sequel | None:
        """Of findings, a model may have only its verifier's own on how things stand."""
        verifier, connection = self._runner.by_protocol.get(result.protocol), flow.connection
        numbers, drafts = (
            (*connection.findings, *connection.peering.findings),
            self._ledger.findings.drafts,
        )
        claims = [drafts[number].claim for number in numbers]
        if verifier is None or not all(
            c.rule.lasting and c.plugin == verifier.name for c in claims
        ):
            return None
        return self._runner.guard(verifier.name, verifier.sequel, flow)

    def _number_for(self, syn: Segment, four_tuple: bytes) -> int | None:
        """A routine must be alone on its ports, and nobody may be waiting to hear of its hosts."""
        heard = self._witness.heard
        is_awaited = heard and (syn.source.address in heard or syn.destination.address in heard)
        if is_awaited or self._table.knows(four_tuple) or self.endings.graves.has(four_tuple):
            return None
        return self._ledger.next_number()

    def _release(self, routine: Routine) -> None:
        if not routine.has_ended:
            self._replay(routine)
            return
        connection = routine.as_connection()
        self._ledger.timeline.add_all([each.time for each in routine.segments], VALID)
        self.endings.book(connection)
        self.endings.graves.bury(connection, routine.four_tuple)

    def _replay(self, routine: Routine) -> None:
        """Its segments go the whole way after all."""
        syn, *others = routine.segments
        self._take_up(syn, routine.number)
        for segment in others:
            self.examine(segment, self._table.routes.get(segment.route))

    def _apply(self, segment: Segment, placement: Placement, verified: bool = False) -> Event:
        """`verified` says that the verifiers were asked, and no shortcut gave the results."""
        flow, results, signature, proof, attempt = placement
        connection = flow.connection
        if verified:
            self._settle_in(segment, flow, attempt)
        before, end_before = flow.last, flow.end
        isn_before, trust_before = flow.isn, connection.trust
        may_have_lapped = end_before is not None and segment.seq - end_before & MASK > 0x80000000
        if may_have_lapped and not proof and self._has_lapped(segment, flow, signature):
            state.lap(flow)
        event = state.apply(segment, flow, results, signature, proof)
        if flow.isn != isn_before and isn_before is not None:
            before = end_before = None  # They belong to an ISN that was given up.
        if proof or connection.trust is not trust_before:
            for side in flow, flow.peer:
                side.usual_options = side.fast_options = None
        self._book(event)

        kind = None
        if signature and signature.verdict in FAILED and self._is_lean and not segment.flags & SYN:
            kind = flow, segment.flags, segment.ttl, results, is_plausible(segment, flow)
            if not event.advances and self._joins_flood(event, kind):
                return event
        asides = self._ledger.asides
        # A second tap's copies add nothing to a ladder, and as evidence they would look replayed.
        if event.news or not (event.accepted and self._clocks.taps):
            add_trace(event)
        if event.news and not flow.mark_from <= segment.time <= flow.mark_due:
            self.tick(flow, before, end_before, segment)
        if self._witness.watches:
            self._witness.see(event)
        self._tell_plugins(event, verified)
        if event.accepted and not (signature and signature.verdict in FAILED):
            self._follow(event, end_before)
            if verified:
                self.shortcuts.ask(event, signature, asides)
        if kind:
            self._learn_flood(event, kind, asides)
        self.shortcuts.open_fast_path(flow)
        if self._has_routines and (connection.phase is CLOSED or self.routines.models):
            self.routines.learn(event)
        return event

    def _settle_in(self, segment: Segment, flow: Flow, attempt: Flow | None) -> None:
        connection = flow.connection
        if flow.fast_count or flow.peer.fast_count:
            self.shortcuts.catch_up_both(connection)
        if attempt:
            state.learn_isns(segment, attempt, proved=False)
        for each in (connection, attempt.connection) if attempt else (connection,):
            if each.siblings is None:
                self._admit(each, segment.four_tuple)
        current = self._table.routes.get(segment.route)
        if current is not flow and (current is None or connection.phase not in ENDINGS):
            self._table.make_current(segment, flow)

    def _admit(self, connection: Connection, four_tuple: bytes) -> None:
        for leaving in self._table.admit(connection, four_tuple):
            self.shortcuts.catch_up_both(leaving)
            self.endings.evict(leaving)
        if self._peerings.join(connection):
            self._runner.call("on_peering", connection.home)

    def _has_lapped(self, segment: Segment, flow: Flow, signature: Result | None) -> bool:
        if signature and signature.verdict is not UNVERIFIED:
            verifier = self._runner.by_protocol.get(signature.protocol)
            if signature.verdict is not VALID or (verifier and verifier.signs_positions):
                return False
        is_data = segment.length > segment.header_length + 1  # One byte may be a keep-alive's.
        return is_data and segment.is_ordinary and holes.has_lapped(segment, flow, self._feed)

    def _is_hidden(self, segment: Segment, flow: Flow) -> bool:
        return self._scope is not None and not self._scope.shows(flow.connection, segment.time)

    def _book(self, event: Event) -> None:
        connection, ledger = event.connection, self._ledger
        hidden = self._scope and self._is_hidden(event.segment, event.flow)
        for result in event.results:
            connection.results[result] = connection.results.get(result, 0) + 1
            if hidden:
                connection.hidden = connection.hidden or {}
                connection.hidden[result] = connection.hidden.get(result, 0) + 1
                continue
            if connection.id is None:
                ledger.number(connection)
            ledger.timeline.add(event.segment.time, result.verdict)

    def _joins_flood(self, event: Event, kind: Hashable) -> bool:
        findings = self.floods.usual(kind)
        if findings is None or self._is_hidden(event.segment, event.flow):
            return False
        event.findings = findings
        self._ledger.findings.count(findings, 1)
        return True

    def _learn_flood(self, event: Event, kind: tuple[object, ...], asides: int) -> None:
        """What a receiver could take is watched each time, until one was taken."""
        findings, drafts = event.findings, self._ledger.findings
        is_settled = not kind[-1] or drafts.are_accepted(findings)
        # Where a cause was found, the next segment must be shown to have it too.
        is_explained = any(isinstance(drafts.drafts[each].claim.cause, str) for each in findings)
        only_counted = is_settled and not is_explained and asides == self._ledger.asides
        self.floods.learn(kind, findings if only_counted else None)

    def _tell_plugins(self, event: Event, verified: bool) -> None:
        segment, connection, runner = event.segment, event.connection, self._runner
        came_up = connection.session_by is segment
        peering = connection.home
        if peering and not peering.real:
            if came_up:
                self._peerings.promote(peering)
            elif connection.answered_by:
                self._peerings.note_answer(connection)
        if connection.established_by is segment or came_up:
            self._retire_predecessors(connection)
        if connection.rival and event.advances and (split := self._peerings.outlived(event)):
            runner.call("on_peering", split)
        if verified and event.results:
            self._review(event)
        elif verified and not _EXPERIMENTS.isdisjoint(segment.options.kinds):
            runner.call("on_experiment", event)
        if segment.flags & SYN:
            runner.call("on_handshake", event)
        if not event.accepted:
            runner.call("on_refusal", event)
        elif segment.flags & RST:
            runner.call("on_reset", event)
        if came_up:
            if older := self._peerings.came_up(connection):
                older.client.fast_options = older.server.fast_options = None
            runner.call("on_session", event)
        if self._witness.watches and (came_up or segment.flags & SYN):
            self._witness.see_new_connection(event)
        if not self._is_lean:
            if verified:
                runner.call("on_change", event)
            runner.call("on_segment", event)
            if verified:
                own_rules.report_unexplained_failures(event, runner, self._ledger)

    def _review(self, event: Event) -> None:
        runner = self._runner
        self._ledger.reporters.clear()
        for result in event.results:
            if result.verdict is VALID and event.news and event.accepted:
                event.connection.peering.authentic[event.flow.source.address] = event.segment
            if verifier := runner.by_protocol.get(result.protocol):
                try:
                    verifier.review(event, result)
                except (Exception, SystemExit) as error:
                    runner.fail(verifier.name, error, "review")
        runner.call("on_verdict", event)
        if self._is_lean and not self._ledger.reporters:
            own_rules.report_unexplained_failures(event, runner, self._ledger)

    def _retire_predecessors(self, connection: Connection) -> None:
        for other in connection.siblings or ():
            if other is not connection and other.scope == connection.scope:
                self.shortcuts.catch_up_both(other)
                other.client.fast_options = other.server.fast_options = None
                state.replace(other, connection)

    def _follow(self, event: Event, end_before: int | None) -> None:
        """An authentic segment, as far as can be told: its data, and whether it is a repeat."""
        segment, flow = event.segment, event.flow
        is_of_a_past_lap = flow.end is not None and event.position < flow.end - HALF
        if segment.length > segment.header_length and not (segment.flags & RST or is_of_a_past_lap):
            start = event.position + (segment.flags & SYN > 0)
            is_new = end_before is None or start >= end_before
            if first := self.histories.add(flow, segment, is_new=is_new):
                self._runner.call("on_conflict", first, event)
                for callback in flow.stream.on_conflict if flow.stream else ():
                    callback(first, event)
            if flow.stream and flow.stream.readers:
                flow.stream.add(start, segment)
        if event.news:
            if flow.source.address in self._witness.heard:
                self._witness.hear(flow, segment)
        elif flow.last is None or not is_plain_copy(segment, flow.last):
            self._clocks.tick(*segment.order)
            if replay := self._repeats.examine(event):
                replay.watch = self._witness.watch(event)
                self.report_replays()

    @property
    def suspects_replays(self) -> bool:
        return bool(self._repeats.waiting)

    def report_replays(self, *, everything: bool = False) -> None:
        for replay, is_replay in self._repeats.decided(everything=everything):
            if is_replay:
                self._runner.call("on_replay", replay)
