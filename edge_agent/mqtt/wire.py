"""One network connection. This is the only module that touches paho's private names.

paho makes several system calls and builds several objects for each message it receives. Here the socket is read in
blocks, messages are taken out by `Splitter`, and paho reads the remaining packets as if from the socket.
Acknowledgements join paho's own write queue as one block. The private names are `_sock_recv`, `_sock_send`,
`_sock_close`, `_packet_queue` and `_ping_t`; pyproject.toml bounds paho's version for their sake.
"""

import contextlib
import select
import socket
import ssl
import time
from typing import Any

from paho.mqtt.client import PUBACK, Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.mqtt.framing import Message, NotMqtt, SizeLimits, Splitter

_BLOCK_BYTES = 1 << 16  # more than a TLS record, so nothing stays behind in the TLS layer where `select` cannot see it


class Wire(Client):
    """A paho client whose callbacks only take notes, so that nothing can be raised inside paho."""

    def __init__(self, client_id: str, *, mqtt5: bool, persistent: bool, limits: SizeLimits) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if mqtt5 else not persistent,
            protocol=MQTTv5 if mqtt5 else MQTTv311,
            reconnect_on_failure=False,
        )
        self.mqtt5 = mqtt5
        self.reached = False  # whether a socket was ever open
        self.greeting: ReasonCode | None = None  # the CONNACK's verdict
        self.offers: Properties | None = None  # and its properties
        self.farewell: ReasonCode | None = None  # why the broker, or paho's keep-alive, ended the connection
        self.error: Exception | None = None
        self.answers: list[tuple[int, list[ReasonCode]]] = []  # SUBACKs and UNSUBACKs, by packet id
        self.confirmations: list[tuple[int, ReasonCode]] = []  # PUBACKs
        self._splitter = Splitter(mqtt5, limits)
        self.max_inflight_messages = 0  # `Outgoing` keeps the window
        self.on_socket_open = self._note_socket
        self.on_connect = self._note_greeting
        self.on_disconnect = self._note_farewell
        self.on_subscribe = self.on_unsubscribe = self._note_answer
        self.on_publish = self._note_confirmation

    @property
    def unacked(self) -> int:
        return len(self._splitter.acks) // 4

    def receive(self) -> list[Message]:
        """Read one block. On a failure the socket is closed and `error` says why."""
        try:
            data = super()._sock_recv(_BLOCK_BYTES)
            if not data:
                raise ConnectionResetError
            messages = self._splitter.feed(data)
            self._ping_t = 0.0  # The broker is alive, even if its answer to a ping waits behind a backlog.
            self._read_control()
        except BlockingIOError:
            return []
        except (OSError, NotMqtt) as error:
            self.abandon(error)
            return []
        return messages

    def ack_all(self) -> None:
        if self._splitter.acks and self.socket():
            block = bytes(self._splitter.acks)
            self._splitter.acks.clear()
            self._packet_queue(PUBACK, block, 0, 1)

    def hang_up(self, timeout_s: float) -> None:
        """Disconnect, and let the broker close first. Closing on unread data resets, which would void our last acks."""
        if not (opened := self.socket()):
            return
        deadline = time.monotonic() + timeout_s
        # paho closes its socket as soon as the DISCONNECT is written, so hold a duplicate.
        with contextlib.suppress(OSError), socket.socket(fileno=socket.dup(opened.fileno())) as duplicate:
            duplicate.setblocking(False)
            self.disconnect()
            while (left_s := deadline - time.monotonic()) > 0:
                readable, writable, _ = select.select([duplicate], [duplicate] if self.socket() else [], [], left_s)
                if writable:
                    self.loop_write()
                if readable and not duplicate.recv(_BLOCK_BYTES):
                    return

    def abandon(self, error: Exception | None = None) -> None:
        """Close without a DISCONNECT."""
        self.error = self.error or error
        self._sock_close()

    def _read_control(self) -> None:
        while self._splitter.control and self.socket():
            try:
                self.loop_read()
            except Exception as error:  # paho has no one kind of error for a packet that it cannot read
                raise NotMqtt("it sent a malformed packet") from error

    def _sock_recv(self, bufsize: int) -> bytes:
        control = self._splitter.control
        if not control:
            raise BlockingIOError
        data = bytes(control[:bufsize])
        del control[:bufsize]
        return data

    def _sock_send(self, buf: bytes | bytearray) -> int:
        try:
            return super()._sock_send(buf)
        except (ConnectionError, ssl.SSLEOFError):
            # What the broker sent before it hung up says why, so leave it to `receive` to find the end.
            raise BlockingIOError from None

    def _note_socket(self, _client: Any, _data: Any, opened: Any) -> None:
        self.reached = True
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _note_greeting(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, offers: Any) -> None:
        self.greeting, self.offers = reason, offers

    def _note_farewell(self, _client: Any, _data: Any, flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if flags.is_disconnect_packet_from_server or reason == "Keep alive timeout":
            self.farewell = self.farewell or reason

    def _note_answer(self, _client: Any, _data: Any, packet_id: int, reasons: list[ReasonCode], _: Any) -> None:
        self.answers.append((packet_id, reasons))

    def _note_confirmation(self, _client: Any, _data: Any, packet_id: int, reason: ReasonCode, _: Any) -> None:
        self.confirmations.append((packet_id, reason))
