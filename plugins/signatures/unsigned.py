"""The finding for a segment that lacks the signature that is due."""

from aoaudit.api import RST, Context, Event, Result, Rule, Segment

from . import circumstances, path
from .schemes import NAMES, NONE, scheme_of

_ROOM_OF_A_SIGNATURE = b"\1" * 16
_LOOKS = 16  # For another copy, in one peering, for as long as none is found.
_STRIPPED_FIX = (
    "Let the option through on the firewall: most remove the TCP options they do not know."
)


def report(
    context: Context, rule: Rule, event: Event, result: Result, shown_by: Event | None = None
) -> None:
    """`shown_by` is the signed segment after it, if it had seemed harmless until then."""
    segment, flow, name = event.segment, event.flow, NAMES[result.protocol]
    sender = event.connection.peering, flow.source.address
    if stripped := _stripping(context, event):
        proof, copies = stripped
        context.report_suspect(
            rule,
            event,
            f"From {flow.source.host} to {flow.destination.host}, a device on the path removes "
            f"the {name} option: {proof}.",
            cause="option-stripped",
            advice=_STRIPPED_FIX,
            group=sender,
            support=[each.order for each in copies],
        )
    elif key := result.key:
        context.report_suspect(
            rule,
            event,
            lambda: (
                f"{flow.source.host} sends {circumstances.kind_of(segment)} without authentication "
                f"to {flow.destination.host}, where key {key.name} asks for {name}."
                f"{circumstances.odd_ttl(segment, flow)}"
            ),
            advice=lambda: (
                rule.advice
                if circumstances.from_elsewhere(segment, flow)
                else f"Configure {name} on the sender, or correct the key's addresses and port."
            ),
            group=(*sender, circumstances.from_elsewhere(segment, flow)),
            attack=lambda: circumstances.from_elsewhere(segment, flow),
        )
    else:
        _report_in_a_signed_connection(context, rule, event, name, shown_by)


def _report_in_a_signed_connection(
    context: Context, rule: Rule, event: Event, name: str, shown_by: Event | None
) -> None:
    segment, flow = event.segment, event.flow
    subject, provoked = circumstances.subject(context, segment), circumstances.is_provoked(event)
    may_be_honest = provoked and not circumstances.from_elsewhere(segment, flow)
    # Each injection into a session is a finding. A connection that never signed is one.
    what = subject if event.connection.session_by or shown_by else segment.is_handshake
    other = scheme_of(segment)
    lack = "is unsigned" if other == NONE else f"has {NAMES[other]} in its place"

    def is_injected() -> bool:
        last = flow.last
        signs_again = circumstances.sender_went_on(event) and last and not last.is_handshake
        return bool(signs_again) or circumstances.from_elsewhere(segment, flow)

    def message() -> str:
        restart = " It answers the other end, as a host does that has restarted."
        return (
            f"In a connection that uses {name}, {subject} from {flow.source.host} to "
            f"{flow.destination.host} {lack}.{circumstances.odd_ttl(segment, flow)}"
            f"{restart * (provoked and not is_injected())}"
        )

    def advice() -> str:
        if is_injected():
            return "Treat it as injected: trace where it entered the network, and filter there."
        if segment.flags & RST:
            return rule.advice
        return (
            f"Check that {name} is still configured on the sender, and that no firewall strips it."
        )

    context.report_suspect(
        rule,
        event,
        message,
        advice=advice,
        group=(event.connection.peering, flow.source.address, what, may_be_honest),
        attack=is_injected,
        support=[shown_by.segment.order] if shown_by else (),
    )


def _stripping(context: Context, event: Event) -> tuple[str, list[Segment]] | None:
    """What shows that it was signed when it left, if anything does."""
    segment, connection = event.segment, event.connection
    if scheme_of(segment) != NONE or circumstances.from_elsewhere(segment, event.flow):
        return None
    has_room = _ROOM_OF_A_SIGNATURE in segment.tcp[20 : segment.header_length]
    # Where a session verifies, the path lets the option through, and NOPs are an attacker's excuse.
    if has_room and not (connection.verified and connection.session_by):
        return "NOPs stand in its place", []
    state = connection.peering.state
    if state.get(_stripping, 0) < _LOOKS and (connection.signed or connection.peering.real):
        for other in path.other_copies(context, segment, same_number=True):
            same = other.route[-4:] == segment.route[-4:] and other.tcp[4:12] == segment.tcp[4:12]
            is_signed_copy = same and other.payload == segment.payload and scheme_of(other) != NONE
            if is_signed_copy and (segment.span or other.ttl != segment.ttl):
                return "another copy of the segment has it", [other]
        state[_stripping] = state.get(_stripping, 0) + 1
    return None
