"""Bytes that the agent sends to the disk in a day, for one asset of 42 sensors at 2 Hz. Linux only.

The real agent runs in real time, because what the kernel writes back depends on time. Its history is made small, so
that it is full and evicting, as it is for nearly all of a day.

python -m benchmarks.flash [--folder DIR] [--write]
"""

import argparse
import json
import sqlite3
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil

from benchmarks.tables import hardware, publish, table
from edge_agent.config.broker import BrokerConfig
from edge_agent.mqtt import Client
from tests.support.agent import AgentProcess
from tests.support.broker import Mosquitto
from tests.support.models import make_model

SENSORS = tuple(f"x{number}" for number in range(1, 43))
PERIOD_S = 0.5
WARM_UP_S = 20
EVENTS = 20
SETTLE_S = 5


def written_bytes(agent):
    """The kernel's count, which charges a page each time it goes from clean to dirty, and that of a checkpoint.

    SQLite copies its log into the database less often than this run is long, so that is done here and counted too.
    """
    before = psutil.Process().io_counters().write_bytes
    for path in agent.state_dir.glob("*.db"):
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("PRAGMA wal_checkpoint")
    checkpoint = psutil.Process().io_counters().write_bytes - before
    return psutil.Process(agent.process.pid).io_counters().write_bytes, checkpoint


def written_during(agents, action):
    before = [written_bytes(agent)[0] for agent in agents]
    action()
    return np.array([sum(written_bytes(agent)) for agent in agents]) - before


def raise_events(plant, rng):
    for _ in range(EVENTS):
        plant.publish("events/mill", b"{}")
        stream(plant, PERIOD_S, rng)
    stream(plant, SETTLE_S, rng)


def stream(plant, seconds, rng):
    began_s = time.monotonic()
    for row in range(round(seconds / PERIOD_S)):
        ts = round(time.time() * 1000)
        for sensor in SENSORS:
            plant.publish(f"sensors/mill/{sensor}", json.dumps({"ts": ts, "value": rng.normal()}).encode())
        plant.receive(began_s + (row + 1) * PERIOD_S - time.monotonic())  # Nothing comes: this is the wait.


def measure(folder, seconds, intervals_s):
    model, rng = make_model(folder / "model.zip", SENSORS[:6], PERIOD_S), np.random.default_rng(0)
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        settings = "[window]\nhistory_mb = 0.1\n[store]\nsync_interval_s = {}"
        agents = [
            stack.enter_context(AgentProcess(broker.url, folder, model.path, id=f"a{s}", config=settings.format(s)))
            for s in intervals_s
        ]
        plant = stack.enter_context(Client(BrokerConfig(url=broker.url)))
        stream(plant, WARM_UP_S, rng)
        per_s = written_during(agents, lambda: stream(plant, seconds, rng)) / seconds
        with_events = written_during(agents, lambda: raise_events(plant, rng))
        return per_s * 86400, (with_events - per_s * (EVENTS * PERIOD_S + SETTLE_S)) / EVENTS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="where to put the state folders; it must be on a real disk")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    intervals_s = (5, 30)
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        per_day, per_event = measure(Path(folder), args.seconds, intervals_s)
    if not per_day.all():
        raise SystemExit("the kernel counted no writes; give a --folder that is not in memory")
    rows = [
        (f"{s}", f"{day / 1e6:,.0f} MB", f"{event / 1e3:,.0f} kB")
        for s, day, event in zip(intervals_s, per_day, per_event, strict=True)
    ]
    header = ["`store.sync_interval_s`", "Written in a day", "For each event"]
    publish("flash", f"{table(header, rows)}\n\nScaled from {args.seconds:g} s; {hardware()}.", args.write)


if __name__ == "__main__":
    main()
