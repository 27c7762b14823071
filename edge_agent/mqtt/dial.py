"""Open a connection on a short-lived thread, because looking up a name and shaking hands can each block for long."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from edge_agent.config.broker import BrokerConfig
from edge_agent.errors import InputError
from edge_agent.mqtt.credentials import read_password, tls_context
from edge_agent.mqtt.wire import Wire

TIMEOUT_S = 10.0
# Messages in flight do not count against the broker's queue, so a wide window absorbs a burst that it would drop.
RECEIVE_MAXIMUM = 60_000


class Session(NamedTuple):
    """A session that the broker keeps, and queues messages for, while we are away."""

    client_id: str
    record: Path | None = None  # a file that lists its subscriptions, so that a later run can drop unwanted ones


class Will(NamedTuple):
    """Published, retained and at QoS 1, when the connection ends: by us on `close`, otherwise by the broker."""

    topic: str
    payload: bytes


class Dial:
    """`wire` belongs to the thread until `done`; then it either has a socket or an `error`."""

    def __init__(self, wire: Wire, config: BrokerConfig, persistent: bool, on_done: Callable[[], None]) -> None:
        self.wire = wire
        self.done = False
        self._config = config
        self._persistent = persistent
        self._on_done = on_done
        threading.Thread(target=self._run, name="mqtt-dial", daemon=True).start()

    def _run(self) -> None:
        try:
            self._connect()
        except (OSError, InputError) as error:
            self.wire.abandon(error)
        finally:
            self.done = True
            self._on_done()

    def _connect(self) -> None:
        config, wire = self._config, self.wire
        host, port, _ = config.address
        wire.connect_timeout = TIMEOUT_S
        if config.username:
            wire.username_pw_set(config.username, read_password(config))
        if context := tls_context(config):
            wire.tls_set_context(context)
        if not wire.mqtt5:
            wire.connect(host, port, config.keepalive_s)
            return
        # No Maximum Packet Size: the broker would drop a longer message in silence, and we could not count it.
        properties = Properties(PacketTypes.CONNECT)
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
        if self._persistent:
            properties.SessionExpiryInterval = config.session_expiry_s
        wire.connect(host, port, config.keepalive_s, clean_start=not self._persistent, properties=properties)
