"""Drive a `Connection` as its owner's loop would."""

import time

from edge_agent.config.broker import BrokerConfig
from edge_agent.mqtt import Client


def run_until(connection, condition, *others, ack=True):
    """Poll until `condition(messages so far)`, and return those messages."""
    messages, deadline = [], time.monotonic() + 60
    while not condition(messages):
        assert time.monotonic() < deadline, f"gave up with {len(messages)} messages; problem: {connection.problem}"
        messages += connection.poll(0.02)
        if ack:
            connection.ack()
        for other in others:
            other.poll(0)
    return messages


def ready(connection):
    run_until(connection, lambda _: connection.ready)
    return connection


def problem_of(connection):
    run_until(connection, lambda _: connection.problem)
    return connection.problem


def until_end(connection, ack=True):
    """The payloads that come before b"end"."""
    messages = run_until(connection, lambda got: got and got[-1].payload == b"end", ack=ack)
    return [message.payload for message in messages[:-1]]


def send(url, *messages, retain=False):
    with Client(BrokerConfig(url=url)) as client:
        for topic, payload in messages:
            client.publish(topic, payload, retain=retain)


def retained(url, topic):
    with Client(BrokerConfig(url=url), [topic]) as client:
        return client.receive(60)[0].payload
