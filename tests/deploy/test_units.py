import shutil
import subprocess

import pytest

from tests.support.broker import ROOT

DEPLOY = ROOT / "deploy"
UNITS = sorted(path for path in (DEPLOY / "systemd").iterdir() if path.suffix in (".service", ".timer"))


def executable(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_has_nothing_to_say_about_the_units(tmp_path):
    for program in ("edge-agent", "edge-trainer", "retrain-and-publish"):
        executable(tmp_path / program, "")
    copies = [tmp_path / unit.name for unit in UNITS]
    for unit, copy in zip(UNITS, copies, strict=True):
        copy.write_text(unit.read_text().replace("/opt/leadup/bin", str(tmp_path)))
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", *copies], capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "leadup" in line]) == (0, [])


def test_the_timers_script_publishes_each_new_model_once(tmp_path):
    """The script's decisions, against a stand-in for edge-trainer that exits as told."""
    executable(
        tmp_path / "edge-trainer",
        'echo "$*" >> calls\n[ "$1" = publish ] && exit "$PUBLISH"\n'
        '[ "$RETRAIN" = 0 ] && echo newer >> "$MODEL"\nexit "$RETRAIN"',
    )
    (tmp_path / "model.zip").write_text("first")
    settings = {"MODEL": "model.zip", "INPUTS": "a b", "SINCE": "90d", "KEY": "k", "GROUP": "all"}

    def run(retrain, publish=0):
        env = {**settings, "PATH": f"{tmp_path}:/usr/bin:/bin", "RETRAIN": str(retrain), "PUBLISH": str(publish)}
        (tmp_path / "calls").unlink(missing_ok=True)
        code = subprocess.run(["sh", DEPLOY / "retrain-and-publish"], env=env, cwd=tmp_path).returncode
        first, *rest = (tmp_path / "calls").read_text().splitlines()
        assert first == "retrain model.zip a b --out model.zip --since 90d"
        return code, rest

    published = ["publish model.zip --key k --group all"]
    assert run(retrain=3) == (0, [])
    assert run(retrain=2) == (1, [])
    assert run(retrain=0, publish=2) == (2, published)
    assert run(retrain=3) == (0, published)
    assert run(retrain=3) == (0, [])
