import pytest

from edge_agent.config.broker import BrokerConfig
from edge_agent.mqtt import Connection


@pytest.fixture(params=["5", "3.1.1"])
def config(request, broker):
    return BrokerConfig(url=broker.url, protocol=request.param, reconnect_max_s=0.2)


@pytest.fixture
def connect():
    """Make connections that are closed after the test."""
    made = []

    def make(config, filters=(), **options):
        made.append(Connection(config, **options))
        made[-1].set_subscriptions(filters)
        return made[-1]

    yield make
    for connection in made:
        connection.close(0)
