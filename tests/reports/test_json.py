import dataclasses
import json
import os
import subprocess
from importlib.resources import files

import jsonschema
import pytest

from aoaudit import model
from tests.helpers import AO, CLIENT, PROGRAM, SERVER, ao_keys

SCHEMA = json.loads(files("aoaudit.reports").joinpath("report.schema.json").read_text())


@pytest.mark.parametrize("keyed", [True, False])
def test_a_report_and_its_log_follow_the_schema(cli, incident, tmp_path, keyed):
    log = tmp_path / "log"
    outcome = cli(
        *incident[: 3 if keyed else 1],
        "--format",
        "json",
        "--ignore",
        "key.weak",
        "--segments",
        log,
    )
    jsonschema.validate(json.loads(outcome.out), SCHEMA)
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    jsonschema.validate(
        lines,
        {"$defs": SCHEMA["$defs"], "minItems": 300, "items": {"$ref": "#/$defs/SegmentVerdict"}},
    )


def test_the_schema_has_every_field_of_the_model():
    described = SCHEMA["$defs"] | {"Report": SCHEMA}
    for kind in filter(dataclasses.is_dataclass, (getattr(model, name) for name in model.__all__)):
        assert list(described[kind.__name__]["properties"]) == [
            each.name for each in dataclasses.fields(kind)
        ]


def test_only_run_differs_between_two_audits(incident):
    def report(seed):
        command = [*PROGRAM, *map(str, incident), "--format", "json"]
        done = subprocess.run(
            command, capture_output=True, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        return json.dumps(json.loads(done.stdout) | {"run": None})

    assert report("1") == report("2")


def test_long_lists_have_an_item_a_line_whatever_their_text(cli, wire, write, tmp_path):
    names = ['}, "", {', "}, ", ""]
    keys = {
        "ao": [
            ao_keys(name=name + "k" * (not name), port=n)["ao"][0]
            for n, name in enumerate(names, 1)
        ]
    }
    wire.connect(CLIENT, SERVER, AO)
    out = cli(
        wire.save(tmp_path / "a.pcap"), "-k", write("k", json.dumps(keys)), "--format=json"
    ).out
    assert [key["name"].strip() for key in json.loads(out)["keys"]] == ['}, "", {', "},", "k"]
    assert out.count('\n    {"name": ') == 3
