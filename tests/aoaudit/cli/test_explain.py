"""`aoaudit explain` shows all that goes into a MAC, and no secret."""

import json

import pytest

from tests.helpers import ao_keys, pcap, published


def test_explain_shows_the_values_of_rfc_9235(cli, write):
    vectors = published("rfc9235")["vectors"][:4]
    capture = write("rfc.pcap", pcap(bytes.fromhex(vector["packet"]) for vector in vectors))
    keys = write("keys.json", json.dumps(ao_keys(secret="testvector")))
    hidden, shown = (
        "".join(cli("explain", capture, "--keys", keys, "--frame", 3, *flag).out.split())
        for flag in ((), ("--show-traffic-key",))
    )
    assert f"expected{vectors[2]['mac']}captured{vectors[2]['mac']}" in hidden
    assert "sourceISNfbfbab5adestinationISN11c14261" in hidden
    assert vectors[2]["traffic_key"] in shown
    assert vectors[2]["traffic_key"][:16] not in hidden


@pytest.mark.parametrize(("frame", "block"), [(58, "SipHash-2-4 input"), (404, "Digest input")])
def test_explain_covers_the_other_protocols(cli, incident, frame, block):
    assert block in cli("explain", *incident, "--frame", frame).out


def test_explain_says_why_it_cannot(cli, incident):
    outcome = cli("explain", *incident, "--frame", 9999)
    assert (outcome.code, "only 496 frames" in outcome.err) == (2, True)
