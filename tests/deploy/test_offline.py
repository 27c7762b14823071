"""The offline installer's guards, and the choice of wheels. Building a real set needs a package index."""

import hashlib
import runpy
import shutil
import subprocess
import sys

import pytest

from tests.support.broker import ROOT

OFFLINE = ROOT / "deploy" / "offline"


def test_only_32_bit_arm_goes_without_onnxruntime():
    requirements = runpy.run_path(OFFLINE / "build.py")["requirements"]
    assert any(line.startswith("onnxruntime") for line in requirements("aarch64"))
    assert {line.partition(">")[0] for line in requirements("armv7l")} >= {"paho-mqtt", "pydantic"}
    assert not any(line.startswith("onnxruntime") for line in requirements("armv7l"))


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="the installer is for Linux gateways")
@pytest.mark.parametrize(("summed", "complaint"), [(b"other", "damaged"), (b"armv7l 3.99\n", "is for armv7l 3.99")])
def test_a_damaged_set_or_one_for_another_machine_installs_nothing(tmp_path, summed, complaint):
    shutil.copy(OFFLINE / "install", tmp_path)
    (tmp_path / "TARGET").write_bytes(b"armv7l 3.99\n")
    (tmp_path / "SHA256SUMS").write_text(f"{hashlib.sha256(summed).hexdigest()}  TARGET\n")
    env = {"PATH": "/usr/bin:/bin", "PYTHON": sys.executable}
    done = subprocess.run(["sh", tmp_path / "install", tmp_path / "prefix"], env=env, capture_output=True, text=True)
    assert done.returncode == 2 and complaint in done.stderr
    assert not (tmp_path / "prefix").exists()
