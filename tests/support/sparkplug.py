"""Run pysparkplug apart from the project's environment, whose paho is too new for it."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGES = Path(__file__).resolve().parents[2] / ".tools" / "sparkplug"


class Publisher:
    def __init__(self, process):
        self.process = process

    def send(self, message):
        print(json.dumps(message), file=self.process.stdin, flush=True)

    def answer(self):
        return self.process.stdout.readline()

    def encode(self, kind, timestamp, seq, metrics):
        self.send([kind, timestamp, seq, metrics])
        answer = self.answer()
        assert answer, "pysparkplug stopped"
        return bytes.fromhex(answer)


@contextlib.contextmanager
def publisher(*arguments):
    if not (PACKAGES / "pysparkplug").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pysparkplug is not installed; `make tools` obtains it")
    command = [sys.executable, "-SP", Path(__file__).with_name("sparkplug_node.py"), *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(PACKAGES)}
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield Publisher(process)
        finally:
            process.kill()
