"""Mapped messages all the way to a result, through Mosquitto and one real agent."""

import json

import pytest

from edge_agent.config.broker import BrokerConfig
from edge_agent.mqtt import Client
from tests.support.agent import AgentProcess
from tests.support.broker import Mosquitto, wait_until
from tests.support.models import make_model
from tests.support.sparkplug import publisher

CONFIG = """
backend = "numpy"
sparkplug = { groups = ["plant"], rebirth = true, rename = { "Drive/Speed" = "x1" } }
triggers = [{ flag = "stopped" }, { when = "pressure < 2.5", hysteresis = 0.5 }]

[[inputs]]
topic = "sensors/{asset}"

[[inputs]]
topic = "tele/{asset}/SENSOR"
time = "Time"
timezone = "Europe/Berlin"
rename = { "A.mV" = "x1" }
scale = { x1 = 1e-3 }
"""
START_MS = 1_772_360_100_000  # 11:15:00 in Berlin


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    model = make_model(folder / "model.zip")
    with (
        Mosquitto(folder / "broker") as broker,
        AgentProcess(broker.url, folder, model.path, config=CONFIG) as agent,
        Client(BrokerConfig(url=broker.url), ["spBv1.0/+/NCMD/+"]) as client,
    ):
        yield model, agent, client


def send(client, topic, *payloads):
    for payload in payloads:
        client.publish(topic, payload if isinstance(payload, bytes) else json.dumps(payload).encode())
    client.flush()


def result_for(agent, asset):
    (result,) = wait_until(lambda: [each for each in agent.observer.by_id().values() if each["asset"] == asset])
    return result


def test_sparkplug_from_a_rebirth_to_a_flags_edge(site):
    model, agent, client = site
    metrics = [("Drive/Speed", "DOUBLE"), ("x2", "DOUBLE"), ("stopped", "BOOLEAN")]

    def row(kind, step, values):
        fields = [
            {"name": name if kind == "DBIRTH" else None, "alias": alias, "datatype": datatype, "value": value}
            for alias, ((name, datatype), value) in enumerate(zip(metrics, values, strict=True))
        ]
        send(client, f"spBv1.0/plant/{kind}/plc/press", node.encode(kind, START_MS + 1000 * step, step, fields))

    with publisher() as node:
        row("DDATA", 99, [0.0, 0.0, True])
        (request,) = wait_until(lambda: client.receive(0.1), what="a rebirth request")
        for step, values in enumerate(model.window(2).T.tolist()):
            row("DDATA" if step else "DBIRTH", step, [*values, False])
        row("DDATA", 30, [0.0, 0.0, True])
    result = result_for(agent, "press")
    assert request.topic == "spBv1.0/plant/NCMD/plc"
    assert (result["status"], result["cluster"], result["ts"]) == ("ok", 2, "2026-03-01T10:15:30.000Z")


def test_tasmota_in_local_time_to_a_threshold(site):
    model, agent, client = site
    rows = [[*values, 3.0] for values in model.window(0).T.tolist()] + [[0, 0, 2.0]]
    for second, (x1, x2, pressure) in enumerate(rows):
        payload = {"Time": f"2026-03-01T11:15:{second:02}", "A": {"mV": x1 * 1000}, "x2": x2, "pressure": pressure}
        send(client, "tele/pump/SENSOR", payload)
    result = result_for(agent, "pump")
    assert (result["status"], result["cluster"], result["ts"]) == ("ok", 0, "2026-03-01T10:15:30.000Z")


@pytest.mark.parametrize(("asset", "event"), [("alike", {"ts": 30}), ("unstamped", {}), ("dated", {"ts": 1.8e9})])
def test_samples_that_count_from_zero(site, asset, event):
    model, agent, client = site
    frames = [{"ts": step, "x1": x1, "x2": x2} for step, (x1, x2) in enumerate(model.window(1).T.tolist())]
    send(client, f"sensors/{asset}", frames)
    send(client, f"events/{asset}", event)
    result = result_for(agent, asset)
    assert (result["status"], result["cluster"]) == ("ok", 1)
    assert ("not set" in (result["reason"] or "")) == (asset == "dated")


def test_an_event_from_1970_is_dated_by_its_arrival_and_says_so(site):
    _, agent, client = site
    send(client, "events/booting", {"ts": "1970-01-01T00:00:12"})
    result = result_for(agent, "booting")
    assert result["ts"] >= agent.status["started"]
    assert "clock that was not set" in result["reason"]
    agent.wait_for_status(lambda status: status["counters"].get("unset_clock"))
