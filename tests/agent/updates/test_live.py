"""Swaps and refusals in a real agent, on a real broker, with events flowing."""

import shutil
import signal

import pytest

from edge_agent.config.broker import BrokerConfig
from edge_agent.model import load_model
from edge_agent.mqtt import Client
from edge_agent.stream.times import NS_PER_S
from edge_agent.updates.release import MAX_RELEASE_BYTES, fingerprint
from tests.support.agent import AgentProcess
from tests.support.plant import Y1999_NS, differences, make_log
from tests.support.releases import Publisher, bad_releases

SENSORS = ("x1", "x2", "x3")
TOPIC = "models/groups/all"


@pytest.fixture
def client(broker):
    with Client(BrokerConfig(url=broker.url)) as connected:
        yield connected


def stretch(number, labels=(0,)):
    return make_log(labels, SENSORS, start_ns=Y1999_NS + number * 36 * len(labels) * NS_PER_S, seed=number)


def play(client, messages):
    for topic, payload in messages:
        client.publish(topic, payload)
    client.flush()


def test_each_bad_release_is_refused_with_its_reason_while_results_flow(broker, client, models, publisher, tmp_path):
    running, offered = load_model(models[0].path), models[1].path.read_bytes()
    client.publish(TOPIC, publisher.release(models[0].path.read_bytes(), 10), retain=True)
    with AgentProcess(broker.url, tmp_path, flags=["--public-key", publisher.public_key]) as agent:
        client.flush()
        agent.wait_for_status(lambda status: status["model"] == running.id)
        faults = bad_releases(publisher, Publisher(tmp_path, "stranger"), offered, 10)
        for number, (message, reason) in enumerate(faults):
            log = stretch(number)
            messages = log.messages(frames=True)
            play(client, [*messages[:15], (TOPIC, message), *messages[15:]])

            name = fingerprint(message) if len(message) <= MAX_RELEASE_BYTES else None
            status = agent.wait_for_status(
                lambda status, name=name: (status["update"]["refused"] or {}).get("message", "") == name
            )
            assert reason in status["update"]["refused"]["reason"]
            assert differences(agent.observer.wait_for(number + 1), log.offline(running)) == []

        play(client, [(TOPIC, publisher.release(offered, 11))])
        status = agent.wait_for_status(lambda status: status["model"] == models[1].id)
        assert status["update"]["refused"] is None
        assert (status["counters"]["models_refused"], status["counters"]["connections"]) == (len(faults), 1)


@pytest.mark.parametrize("route", ["file", "sighup", "mqtt"])
def test_a_swap_to_other_sensors_loses_no_sample_or_event(broker, client, models, publisher, tmp_path, route):
    file = shutil.copy(models[0].path, tmp_path / "model.zip")
    config = f"[updates]\npublic_key = '{publisher.public_key}'\nwatch_file = {str(route == 'file').lower()}"
    log = stretch(0, labels=[0, 1, 2] * 10)
    messages = log.messages()
    first_cut, second_cut = 5 * 94 + 40, 25 * 94 + 40  # both in the middle of a window
    with AgentProcess(broker.url, tmp_path, file, config=config) as agent:
        play(client, messages[:first_cut])
        agent.observer.wait_for(5)
        if route == "mqtt":
            client.publish(TOPIC, publisher.release(models[1].path.read_bytes(), 1))
        else:
            shutil.copy(models[1].path, file)
        if route == "sighup":
            agent.process.send_signal(signal.SIGHUP)
        play(client, messages[first_cut:second_cut])
        agent.wait_for_status(lambda status: status["model"] == models[1].id)
        play(client, messages[second_cut:])
        live = agent.observer.wait_for(30)

        offline = {model.id: log.offline(load_model(model.path)) for model in models[:2]}
        assert differences(live, {id: offline[result["model"]][id] for id, result in live.items()}) == []
        made_by = [live[event.id]["model"] for event in log.events]
        assert (made_by[:5], made_by[25:]) == ([models[0].id] * 5, [models[1].id] * 5)

        if route == "mqtt":
            agent.kill()
            assert agent.start().status["model"] == models[1].id
