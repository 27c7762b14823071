"""Run `edge-trainer` in this process, which spares each call the second or two that its imports take."""

import csv
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from trainer.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def json_lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


def edge_trainer(*words, expect=0):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    assert status == expect, f"exit {status}\n{out.getvalue()}\n{err.getvalue()}"
    return Outcome(status, out.getvalue(), err.getvalue())


def simulate(path, *options, events=90, seed=0):
    """A small input that fits quickly: the paper's three kinds, with two sensors of noise."""
    small = ("--scenario", "paper", "--noise-sensors", 2)
    edge_trainer("simulate", "--out", path, "--events", events, "--seed", seed, *small, *options)
    return path
