import json
import re
import shutil
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

import aoaudit
from aoaudit.cli.main import run
from aoaudit.extension import registry
from aoaudit.testing import Wire
from tests.helpers import AO_KEYS, SAMPLES, Outcome, need

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Reading every installed package's metadata takes longer than most of these audits.
registry.entry_points = cache(registry.entry_points)


@pytest.fixture
def wire():
    return Wire()


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        path.chmod(0o600)
        return path

    return write


@pytest.fixture
def audit(tmp_path, write):
    """Audit a Wire, a path or a capture's bytes. The keys are text, or a mapping."""

    def audit(capture, keys=AO_KEYS, **options):
        if isinstance(capture, Wire):
            capture = capture.save(tmp_path / "wire.pcap")
        elif isinstance(capture, bytes):
            capture = write("capture.bin", capture)
        text = json.dumps(keys) if isinstance(keys, dict) else keys
        report = aoaudit.audit(capture, write("keys.yaml", text) if keys else (), **options)
        if "plugins" not in options:
            assert not [plugin for plugin in report.plugins if plugin.error]
            for each in report.findings:
                assert re.fullmatch(r"\S.*\.", each.message) and "None" not in each.message.replace(
                    "None of", ""
                )
        return report

    return audit


@pytest.fixture
def cli(capsysbinary):
    def cli(*arguments):
        code = run([*map(str, arguments)])
        out, err = capsysbinary.readouterr()
        assert b"internal error" not in err
        return Outcome(code, out.decode(errors="replace"), err.decode())

    return cli


@pytest.fixture
def incident(write):
    """The arguments that audit the incident sample."""
    keys = write("incident.yaml", (SAMPLES / "incident.keys.yaml").read_text())
    return SAMPLES / "incident.pcap", "--keys", keys


@pytest.fixture
def tshark(tmp_path, monkeypatch):
    need(shutil.which("tshark"), "tshark is not installed")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
