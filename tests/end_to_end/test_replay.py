"""What the agent says live is what `predict` says offline."""

import json
import subprocess
import time

import pytest

from tests.support.agent import AgentProcess
from tests.support.broker import Mosquitto, mosquitto_program
from tests.support.commands import edge_trainer, simulate
from tests.support.results import assert_same

MILL = ("--event-column", "y", "--exclude", "x28,x61")


@pytest.fixture(scope="module")
def mill(public_data, tmp_path_factory):
    log, model = public_data / "logs/papermill.csv", tmp_path_factory.mktemp("mill") / "mill.zip"
    assert "Used 100 of 124 events" in edge_trainer("train", log, *MILL, "--out", model).out
    return log, model


def replay_mill(log, model, layout, broker, folder):
    """Returns the number of events."""
    offline = edge_trainer("predict", model, log, "--json").json_lines
    with AgentProcess(broker.url, folder, model) as agent:
        edge_trainer("replay", log, *MILL, "--date-order", "mdy", "--broker", broker.url, "--layout", layout)
        assert_same(agent.observer.wait_for(len(offline), timeout_s=240), offline)
    return len(offline)


@pytest.mark.timeout(900)
@pytest.mark.parametrize("layout", ["frames", pytest.param("sensors", marks=pytest.mark.slow)])
def test_the_paper_mill(mill, broker, tmp_path, layout):
    assert replay_mill(*mill, layout, broker, tmp_path) == 124


def test_the_paper_mills_first_days_with_a_topic_for_each_sensor(mill, broker, tmp_path):
    log, model = mill
    start = tmp_path / log.name
    start.write_bytes(b"".join(log.read_bytes().splitlines(keepends=True)[:1500]))
    assert replay_mill(start, model, "sensors", broker, tmp_path) >= 5


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    log = simulate(folder / "log.csv", events=40)
    log.write_text(log.read_text().replace("x1,x2,x3,x4", "flow l/min,ts,load #2 +%,value", 1))
    edge_trainer("train", log, "--time-column", "time", "--asset", "hall 1/press#2", "--out", folder / "model.zip")
    return log, folder / "model.zip"


@pytest.mark.parametrize("layout", ["frames", "sensors"])
def test_awkward_names_on_a_broker_with_default_settings(small, tmp_path, layout):
    log, model = small
    with Mosquitto(tmp_path, "allow_anonymous true") as broker, AgentProcess(broker.url, tmp_path, model) as agent:
        edge_trainer("replay", log, "--model", model, "--broker", broker.url, "--layout", layout)
        assert_same(agent.observer.wait_for(40), edge_trainer("predict", model, log, "--json").json_lines)


def test_events_from_mosquitto_pub(small, broker, tmp_path):
    log, model = small
    offline = edge_trainer("predict", model, log, "--asset", "press", "--json").json_lines[-1]
    with AgentProcess(broker.url, tmp_path, model) as agent:
        edge_trainer("replay", log, "--model", model, "--asset", "press", "--broker", broker.url)
        for payload in (["-m", json.dumps({"id": "stop-17", "ts": offline["ts"]})], ["-n"]):
            where = ["-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-t", "events/press"]
            subprocess.run([mosquitto_program("mosquitto_pub"), *where, *payload], check=True)
        live = agent.observer.wait_for(42)
    assert_same({"stop-17": live["stop-17"]}, [offline | {"event_id": "stop-17"}])
    assert {result["status"] for result in live.values()} == {"ok"}


def test_speed_sets_the_pace(broker, tmp_path):
    log, started = simulate(tmp_path / "log.csv", events=2), time.monotonic()
    edge_trainer("replay", log, "--broker", broker.url, "--speed", 63)
    assert time.monotonic() - started >= 1  # The log spans 63 s.
