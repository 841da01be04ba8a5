"""A flood's first segments skip the verifiers, and one that differs never does."""

from collections import Counter
from dataclasses import replace

import pytest

from aoaudit.api import RST, SYN, Verifier
from aoaudit.plugins.signatures.diagnosis import Diagnosis
from tests.aoaudit.engine.test_floods import FORGER, flood
from tests.helpers import AO, MD5, MD5_KEYS, SERVER, ao_keys, full_path_only, verdicts


@pytest.fixture(autouse=True)
def without_diagnosis(monkeypatch):
    """It is slow, and gives no verdict."""
    monkeypatch.setattr(Diagnosis, "diagnose", lambda *_: None)


def told(report):
    counts = Counter()
    for each in report.findings:
        counts[each.rule, each.cause] += each.count
    return counts, report.summary.verdicts, report.keys, report.summary.connections


def odd_syn(signer, source="10.9.0.1:1234", server=SERVER, options=b""):
    return lambda wire: wire.ends(source, server, signer)[0].send(flags=SYN, options=options)


def cut_short(wire):
    wire.ends("10.9.0.1:1234", SERVER, FORGER)[0].send(b"data", SYN)
    wire.frames[-1] = wire.frames[-1][0], wire.frames[-1][1][:-1]


@pytest.mark.parametrize("flooder", [FORGER, replace(MD5, secret=b"wrong"), None])
@pytest.mark.parametrize(
    "odd",
    [
        odd_syn(AO),
        odd_syn(MD5),
        odd_syn(replace(AO, key_id=2)),
        odd_syn(replace(AO, secret=b"for a prefix"), "172.16.0.1:1234"),
        odd_syn(None, "172.16.0.1:1234"),
        odd_syn(None, "10.9.0.1:646"),
        odd_syn(None, server="192.0.2.3:179"),
        cut_short,
    ],
)
def test_one_syn_in_a_flood_that_differs_gets_its_own_verdict(
    wire, audit, monkeypatch, flooder, odd
):
    [usual] = ao_keys(local="192.0.2.2", peer="10.0.0.0/8", port=179, recv_id=1, send_id=1)["ao"]
    others = [{"peer": "172.16.0.0/12", "secret": "for a prefix"}, {"port": 646, "secret": "ldp"}]
    keys = {"ao": [usual | others[1], usual, usual | others[0]]} | MD5_KEYS
    flood(wire, 170, flooder)
    odd(wire)
    flood(wire, 5, flooder, first=170)
    fast = told(audit(wire, keys))
    full_path_only(monkeypatch)
    assert fast == told(audit(wire, keys))


def test_one_true_reset_in_a_flood_of_forged_ones_is_valid(wire, audit):
    flood(wire, 170, replace(MD5, secret=b"wrong"), flags=RST)
    flood(wire, 1, MD5, first=170, flags=RST)
    assert verdicts(audit(wire, MD5_KEYS), "md5") == {"invalid": 170, "valid": 1}


def test_a_flood_of_malformed_options(wire, audit):
    flood(wire, 180, None, options=b"\x1d\3\1")
    assert verdicts(audit(wire)) == {"malformed": 180}


@pytest.mark.parametrize("signer", [FORGER, replace(MD5, secret=b"wrong"), None])
@pytest.mark.parametrize(("answer", "asked"), [(True, 166), (False, 300)])
def test_a_flood_skips_the_verifiers_only_if_all_agree(wire, audit, signer, answer, asked):
    frames = []

    class Other(Verifier):
        name, api_version, protocol = "other", 1, "other"

        def verify(self, segment, flow):
            frames.append(segment.frame)

        def review(self, event, result):
            pass

        def flood_shortcut(self, segment, flow, result):
            return answer

    flood(wire, 300, signer)  # The first 101 are findings of their own, and 65 more show the way.
    report = audit(wire, {"ao": ao_keys(port=179)["ao"]} | MD5_KEYS, plugins=[Other])
    assert (len(frames), report.summary.connections) == (asked, 300)
