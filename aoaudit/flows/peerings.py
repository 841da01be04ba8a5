"""The bounded table of peerings, and which of them a connection belongs to."""

from collections.abc import Container, Iterator
from itertools import permutations

from ..decode.segment import is_after
from ..model import Verdict
from ..text import SECOND
from .connection import ENDINGS, OPEN, Connection, Flow
from .event import Event
from .peering import Peering, Standing
from .sequence import difference
from .table import scopes_of

MAX_PEERINGS = 100_000
MAX_STRANGERS = 8_000
MOST_UNASKED = 1_000

_Name = tuple[frozenset[bytes], int]


class Peerings:
    def __init__(self, named_hosts: Container[bytes]) -> None:
        self.forgotten = 0
        """Real peerings that were dropped to make room."""
        self._real: dict[_Name, list[Peering]] = {}
        """Several share a name only where the same addresses are alive in several scopes."""
        self._strangers: dict[_Name, Peering] = {}
        """Sources that no key names and that got no answer. A flood evicts only these."""
        self._latest: dict[Peering, Connection] = {}
        self._named_hosts = named_hosts
        self._unasked = 0

    def real(self) -> list[Peering]:
        return [peering for group in self._real.values() for peering in group]

    def proved_addresses(self) -> Iterator[bytes]:
        """Both ways round, the address pairs of the peerings that have verified."""
        for peering in self.real():
            if peering.authentic:
                yield from map(b"".join, permutations(peering.hosts))

    def is_known(self, client: bytes, server: bytes, port: int) -> bool:
        """Whether a client is more than a stranger."""
        if client in self._named_hosts:
            return True
        return bool(self._real) and (frozenset((client, server)), port) in self._real

    def join(self, connection: Connection) -> bool:
        """Give a connection its peering. Returns whether that is a new one."""
        client, server = connection.client.source, connection.server.source
        name = frozenset((client.address, server.address)), server.port
        if group := self._real.get(name):
            own = [peering for peering in group[1:] if peering[0] == connection.scope]
            connection.home = own[0] if own else group[0]
            return False
        known = self._strangers.get(name)
        connection.home = self._strangers[name] = known or Peering.between(*name)
        if client.address in self._named_hosts:
            self.promote(connection.home)
        elif len(self._strangers) > MAX_STRANGERS:
            self._strangers = dict(list(self._strangers.items())[MAX_STRANGERS // 2 :])
        return known is None

    def note_answer(self, connection: Connection) -> None:
        """To a stranger. Where nothing of the client was seen, it may be a reflected flood's."""
        self._unasked += not connection.client.segments
        if connection.client.segments or self._unasked <= MOST_UNASKED:
            self.promote(connection.peering)

    def promote(self, peering: Peering) -> None:
        """Its opener has got an answer."""
        name = peering.hosts, peering.port
        self._strangers.pop(name, None)
        if len(self._real) >= MAX_PEERINGS:
            self._forget_the_least()
        peering.real = True
        self._real.setdefault(name, []).append(peering)

    def came_up(self, connection: Connection) -> Connection | None:
        """Returns an older session in another scope, if it must be seen whether that is alive."""
        peering = connection.peering
        older, self._latest[peering] = self._latest.get(peering), connection
        if older and older.phase is OPEN and scopes_of(older).isdisjoint(scopes_of(connection)):
            older.rival = connection
            return older
        return None

    def outlived(self, event: Event) -> Peering | None:
        """An older session goes on beside its rival: the two are not one pair of hosts."""
        older, rival = event.connection, event.connection.rival
        # One last word may be its farewell, as the session moves to the other scope.
        older.state[Peerings] = signs_of_life = older.state.get(Peerings, 0) + 1
        if signs_of_life < 2:
            return None
        older.rival = None
        if rival is None or scopes_of(older) & scopes_of(rival):
            return None
        shared = older.peering
        rival.home = Peering.between(shared.hosts, shared.port, rival.scope or b"\0")
        self.promote(rival.home)
        self._latest[shared] = older
        return rival.home

    def leave(self, connection: Connection) -> None:
        """Nothing more will be heard of it. Its peering keeps how it stood."""
        peering = connection.peering
        if self._latest.get(peering) is connection:
            del self._latest[peering]
        if peering.real:
            peering.connections += 1
            if connection.findings:
                peering.findings = peering.findings.union(connection.findings)
            peering.session, peering.attempt = latest_standings(peering, [connection])
            for result in connection.results:
                if (
                    result.verdict is not Verdict.UNSIGNED
                    and result.protocol not in peering.schemes
                ):
                    peering.schemes += (result.protocol,)

    def _forget_the_least(self) -> None:
        """Peerings that have verified go last, as nobody without a key can make one."""

        def worth(name: _Name) -> tuple[bool, bool]:
            first = self._real[name][0]
            return bool(first.authentic), bool(first.session or first in self._latest)

        for name in sorted(self._real, key=worth)[: MAX_PEERINGS // 4 + 1]:
            self.forgotten += len(self._real.pop(name))


def latest_standings(
    peering: Peering, connections: list[Connection]
) -> tuple[Standing | None, Standing | None]:
    """The peering's last session and last failed attempt, if these connections count too."""
    session, attempt = peering.session, peering.attempt
    for connection in connections:
        standing = _standing_of(connection)
        if standing is None:
            continue
        if _came_up(connection):
            session = standing if session is None or _supersedes(standing, session) else session
        elif connection.handshake and (attempt is None or is_after(standing.last, attempt.last)):
            attempt = standing
    return session, attempt


def _came_up(connection: Connection) -> bool:
    if connection.session_by or connection.carried_on:
        return True
    # A few segments of one direction, from a connection that is older than the capture.
    return connection.established_by is not None and connection.handshake is None


def _supersedes(one: Standing, other: Standing) -> bool:
    """When both ends connect at once, the connection that is closed says the last word."""
    if one.ended != other.ended and abs(one.last[0] - other.last[0]) < 60 * SECOND:
        return other.ended
    return is_after(one.last, other.last)


def _standing_of(connection: Connection) -> Standing | None:
    client, server = connection.client, connection.server
    mine, theirs = client.last or client.refused, server.last or server.refused
    last = mine or theirs
    if last is None:
        return None
    if mine and theirs and is_after(theirs.order, mine.order):
        last = theirs
    scheme, doubt, keys, algorithms = connection.scheme, False, [], []
    for result in connection.results:
        if result.verdict is Verdict.VALID:
            scheme = scheme or result.protocol
            keys += [result.key.name] if result.key else []
            algorithms += [result.algorithm] if result.algorithm else []
        elif result.verdict is not Verdict.UNSIGNED:
            scheme = scheme or result.protocol
            # Failures that the other end accepts mean that the key file lacks something.
            doubt = doubt or _goes_on_unproved(client) or _goes_on_unproved(server)
    if scheme is None:
        syn_is_unseen = connection.handshake is None or not connection.results
        hidden = connection.peering.shows_only_in_syn if syn_is_unseen else None
        scheme = connection.labels.get("scheme") or hidden
    return Standing(
        last.order,
        client.source.address,
        scheme,
        proved=bool(algorithms or keys) and not doubt,
        falls_short=connection.falls_short,
        stalled=max(client.retries, server.retries) >= 2 and _hears_both(connection),
        answered=connection.answered_by is not None,
        ended=connection.phase in ENDINGS,
        keys=tuple(dict.fromkeys(keys)),
        algorithms=tuple(dict.fromkeys(algorithms)),
        labels=connection.labels,
    )


def _hears_both(connection: Connection) -> bool:
    return connection.client.ack is not None and connection.server.ack is not None


def _goes_on_unproved(flow: Flow) -> bool:
    """Whether the other end has acknowledged bytes beyond the last that verified."""
    reply = flow.peer.refused or flow.peer.last
    if flow.refused is None or reply is None or not reply.is_ordinary:
        return False
    return flow.end is None or difference(reply.ack, flow.end) > 0
