"""Short connections that are booked in one step give the report of the full path."""

import random
from dataclasses import replace

import pytest

from aoaudit.api import ACK, FIN, RST, SYN, Plugin
from aoaudit.engine import routines
from tests.aoaudit.engine.test_fast_path import comparable
from tests.helpers import AO, AO_KEYS, MD5, MD5_KEYS, MSS, SERVER, full_path_only

EXCHANGE = (
    (0, SYN, 0), (1, SYN | ACK, 0), (0, ACK, 0), (0, ACK, 80), (1, ACK, 0), (1, ACK, 220),
    (0, ACK, 0), (0, FIN | ACK, 0), (1, FIN | ACK, 0), (0, ACK, 0),
)  # fmt: skip
SIGNERS = (
    None,
    MD5,
    replace(AO, secret=b"a guess"),
    replace(AO, key_id=2),
    replace(AO, next_key_id=2),
)


def flip_a_bit(wire, chance, _):
    time, frame = wire.frames[-1]
    at = chance.randrange(34, len(frame))
    wire.frames[-1] = (
        time,
        frame[:at] + bytes([frame[at] ^ 1 << chance.randrange(8)]) + frame[at + 1 :],
    )


MISHAPS = (
    flip_a_bit,
    lambda wire, *_: wire.frames.pop(),
    lambda wire, *_: wire.add(wire.frames[-1][1][14:]),
    lambda wire, chance, end: end.impostor(chance.choice(SIGNERS)).send(b"injected"),
    lambda wire, chance, end: end.impostor(chance.choice((AO, None))).send(flags=RST),
    lambda wire, chance, end: setattr(end, "signer", chance.choice(SIGNERS)),
    lambda wire, chance, end: setattr(end, "ttl", 40),
)


def connect(wire, port, mishap=lambda step, end: None, isns=None, signer=AO):
    ends = wire.ends(f"192.0.2.1:{port}", SERVER, signer, isns)
    for step, (side, flags, length) in enumerate(EXCHANGE):
        ends[side].send(bytes(length), flags, MSS * bool(flags & SYN))
        mishap(step, ends[side])


@pytest.mark.parametrize("seed", range(200))
def test_a_mishap_at_any_step_is_seen(wire, audit, monkeypatch, seed):
    chance = random.Random(seed)
    mishap, at = chance.choice(MISHAPS), chance.randrange(len(EXCHANGE))
    signer, keys = (AO, AO_KEYS) if seed < 120 else (MD5, MD5_KEYS)
    connect(wire, 1000, signer=signer)
    connect(wire, 1001, isns=(2**32 - 50, 2**32 - 1 - 50 * (seed % 2)), signer=signer)
    connect(wire, 1002, lambda step, end: step == at and mishap(wire, chance, end), signer=signer)
    connect(wire, 1003, signer=signer)
    fast = comparable(audit(wire, keys, isn_search=0))
    full_path_only(monkeypatch)
    assert fast == comparable(audit(wire, keys, isn_search=0))


def test_only_the_first_is_shown_to_hooks_and_a_replay_of_any_is_found(wire, audit, monkeypatch):
    monkeypatch.setattr(routines, "MOST_ENDED", 1)
    seen = []

    class Watcher(Plugin):
        name, api_version = "watcher", 1

        def on_session(self, event):
            seen.append(event.connection.client.source.port)

    for port in range(1000, 1008):
        connect(wire, port)
    wire.wait(3600)
    wire.add(wire.frames[23][1][14:])
    [found] = audit(wire, plugins=[Watcher]).findings
    assert (seen, found.rule, found.source) == ([1000], "ao.replay", "192.0.2.1:1002")
