"""Acknowledge messages without reading them. Its rate is the most that the broker can deliver here."""

import sys

from edge_agent.config.broker import BrokerConfig
from edge_agent.mqtt import Client

if __name__ == "__main__":
    with Client(BrokerConfig(url=sys.argv[1]), ["sensors/+/+", "events/+"]) as client:
        while True:
            for message in client.receive(1):
                if message.topic == "events/mill":
                    client.publish("results/mill", message.payload.replace(b'"id"', b'"event_id"'))
