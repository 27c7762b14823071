"""1,000 assets of 42 sensors as frames at 2 Hz, through Mosquitto at QoS 1, into one agent. Linux only.

First the frames come at the plant's own pace, then as fast as the agent takes them, to see whether memory stays flat.

python -m benchmarks.many_assets [--messages 5000000] [--write]
"""

import argparse
import json
import os
import socket
import struct
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.tables import hardware, publish, table
from edge_agent.config.broker import BrokerConfig
from edge_agent.mqtt import Client
from tests.support.agent import AgentProcess
from tests.support.broker import Mosquitto
from tests.support.models import make_model

ASSETS = 1000
SENSORS = tuple(f"x{number}" for number in range(1, 43))
PERIOD_S = 0.5
PACED_ROUNDS = 50
ROUNDS_AHEAD = 10
CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"  # 3.1.1, a clean session, no keep-alive


def packet(topic, payload, packet_id):
    """A QoS 1 PUBLISH whose length takes two bytes."""
    rest = struct.pack(f">H{len(topic)}sH", len(topic), topic.encode(), packet_id) + payload
    return bytes([0x32, len(rest) & 127 | 128, len(rest) >> 7]) + rest


class Plant:
    """Each round is a frame from every asset, and then an event whose result shows that the agent has got that far.

    Frames go out through a bare socket, so that sending them leaves the machine's time to the agent.
    """

    def __init__(self, client, wire):
        self.client, self.rounds, self.delays_s, self.statuses = client, 0, [], []
        self._wire, self._first_ms, self._sent_s = wire, round(time.time() * 1000), {}
        values = np.random.default_rng(0).normal(50, 10, (ASSETS, len(SENSORS))).round(3).tolist()
        frames = (json.dumps({"ts": self._first_ms, **dict(zip(SENSORS, row, strict=True))}) for row in values)
        self._packets = b"".join(packet(f"sensors/m{n}", frame.encode(), n + 1) for n, frame in enumerate(frames))
        wire.sendall(CONNECT)
        wire.recv(4, socket.MSG_WAITALL)

    def send_round(self):
        ts_ms = self._first_ms + round(self.rounds * PERIOD_S * 1000)
        self._wire.sendall(self._packets.replace(b"%d" % self._first_ms, b"%d" % ts_ms))
        self._wire.recv(4 * ASSETS, socket.MSG_WAITALL)
        if self.rounds >= 30:
            self._sent_s[str(self.rounds)] = time.monotonic()
            self.client.publish(f"events/m{self.rounds % ASSETS}", b'{"ts": %d, "id": "%d"}' % (ts_ms, self.rounds))
        self.rounds += 1

    def listen(self, timeout_s):
        for message in self.client.receive(timeout_s):
            result = json.loads(message.payload)
            self.delays_s.append(time.monotonic() - self._sent_s.pop(result["event_id"]))
            self.statuses.append(result["status"])

    def let_catch_up(self, rounds_ahead):
        while len(self._sent_s) > rounds_ahead:
            self.listen(1)


def cpu_s(process):
    return sum(process.cpu_times()[:2])


def run_paced(plant, process):
    began_s, began_cpu_s = time.monotonic(), cpu_s(process)
    for number in range(1, PACED_ROUNDS + 1):
        plant.send_round()
        while (left_s := began_s + number * PERIOD_S - time.monotonic()) > 0:
            plant.listen(left_s)
    plant.let_catch_up(0)
    return [
        ("Share of one core at 2,000 frames/s", f"{(cpu_s(process) - began_cpu_s) / (time.monotonic() - began_s):.0%}"),
        ("Longest wait for a result, behind a burst of 1,000 frames", f"{max(plant.delays_s) * 1000:,.0f} ms"),
    ]


def run_flat_out(plant, process, messages):
    rounds, began_cpu_s, memory = messages // ASSETS, cpu_s(process), []
    while plant.rounds < rounds:
        plant.send_round()
        plant.let_catch_up(ROUNDS_AHEAD)
        memory.append(process.memory_info().rss)
    plant.let_catch_up(0)
    fifths = " / ".join(f"{part.max() / 1e6:.0f}" for part in np.array_split(np.array(memory), 5))
    return [
        ("Frames per second of the agent's CPU time", f"{len(memory) * ASSETS / (cpu_s(process) - began_cpu_s):,.0f}"),
        (f"Peak memory in each fifth of {rounds * ASSETS:,} frames", f"{fifths} MB"),
        ("Events answered `ok`", f"{plant.statuses.count('ok'):,} of {len(plant.statuses):,}"),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=5_000_000)
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name) / "broker") as broker:
        model = make_model(Path(name) / "model.zip", SENSORS[:6], PERIOD_S)
        with (
            AgentProcess(broker.url, name, model.path) as agent,
            Client(BrokerConfig(url=broker.url), ["results/+"]) as client,
            socket.create_connection(("127.0.0.1", broker.port)) as wire,
        ):
            os.sched_setaffinity(agent.process.pid, {max(os.sched_getaffinity(0))})
            plant, process = Plant(client, wire), psutil.Process(agent.process.pid)
            rows = run_paced(plant, process) + run_flat_out(plant, process, args.messages)
    header = ["1,000 assets of 42 sensors, on one core", "Measured"]
    publish("many-assets", f"{table(header, rows)}\n\n{hardware()}.", args.write)


if __name__ == "__main__":
    main()
