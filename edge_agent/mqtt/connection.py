"""A connection to the broker that looks after itself, driven by its owner's loop."""

import contextlib
import logging
import secrets
import select
import socket
import time
from collections.abc import Iterable
from typing import Any

from edge_agent.config.broker import BrokerConfig
from edge_agent.mqtt import diagnosis
from edge_agent.mqtt.credentials import read_password, tls_context
from edge_agent.mqtt.dial import RECEIVE_MAXIMUM, TIMEOUT_S, Dial, Session, Will
from edge_agent.mqtt.framing import Message, SizeLimits
from edge_agent.mqtt.outgoing import Outgoing, Publication, Receipt
from edge_agent.mqtt.retry import SETTLED_S, Retry
from edge_agent.mqtt.subscriptions import Subscriptions
from edge_agent.mqtt.wire import Wire

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())

_TICK_S = 0.5
_ASK_AGAIN_S = 30.0
_USUAL_MQTT3_WINDOW = 20


class Connection:
    """Nothing happens between calls, and only `poll` and `close` wait. Use it from one thread; `wake` from any.

    Raises InputError at once if the password or a certificate cannot be read. After that it never raises: trouble
    shows in `problem`, and it keeps trying.
    """

    def __init__(
        self,
        config: BrokerConfig,
        *,
        session: Session | None = None,
        will: Will | None = None,
        limits: SizeLimits | None = None,
    ) -> None:
        read_password(config)
        tls_context(config)
        self.config = config
        self.client_id = session.client_id if session else f"leadup{secrets.token_hex(8)}"
        self.limits = limits or SizeLimits()
        self.connected = False
        self.connections = 0  # how many the broker has accepted
        self._persistent = session is not None
        self.will = will  # A new one counts from the next connection, and at `close`.
        self._subscriptions = Subscriptions(session.record if session else None)
        self._outgoing = Outgoing()
        self._retry = Retry(config)
        self._dial: Dial | None = None
        self._wire: Wire | None = None
        self._failure: str | None = None
        self._logged: str | None = None
        self._since = self._due = self._asked_at = time.monotonic()  # `_due`: the next attempt, or the next tick
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        if not config.verify and config.address.tls:
            log.warning("broker.verify is off, so anyone on the path to %s can pose as the broker", config.url)

    @property
    def ready(self) -> bool:
        """Connected, and the broker has answered every subscription. Any that it refused are in `problem`."""
        return self.connected and self._subscriptions.settled

    @property
    def protocol(self) -> str | None:
        return ("5" if self._wire.mqtt5 else "3.1.1") if self._wire and self.connected else None

    @property
    def refused(self) -> dict[str, str]:
        """The filters that the broker refused, with its reasons."""
        return self._subscriptions.refused

    @property
    def problem(self) -> str | None:
        """What is wrong now, and the remedy."""
        if not self.connected:
            return self._failure
        if self.refused:
            which = ", ".join(f"{each!r} ({reason})" for each, reason in self.refused.items())
            return f"the broker refused the subscription to {which}; allow it in the broker's access rules"
        if self._retry.keeps_being_dropped and time.monotonic() - self._since < SETTLED_S:
            return self._failure
        if downgraded := self._subscriptions.downgraded:
            return f"the broker grants only QoS 0 for {min(downgraded)!r}, so messages can be lost; allow QoS 1"
        return None

    @property
    def unacked(self) -> int:
        """QoS 1 messages of this connection that await `ack`."""
        return self._wire.unacked if self._wire else 0

    @property
    def window(self) -> int:
        """How many messages the broker sends before it waits for an `ack`. On MQTT 3.1.1 this is a guess."""
        return RECEIVE_MAXIMUM if self.protocol == "5" else _USUAL_MQTT3_WINDOW

    @property
    def unconfirmed(self) -> int:
        return len(self._outgoing)

    @property
    def has_room(self) -> bool:
        """Whether `publish` would take another message."""
        return self._outgoing.has_room

    def set_subscriptions(self, filters: Iterable[str]) -> None:
        """Replace the subscriptions, all at QoS 1."""
        self._subscriptions.want(filters)
        if self._wire and self.connected:
            self._subscriptions.send(self._wire)

    def publish(
        self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1, token: int | None = None
    ) -> bool:
        """Send now, or when connected, and again on each connection until confirmed. False if the queue is full."""
        if not self._outgoing.has_room:
            return False
        self._outgoing.add(Publication(topic, payload, qos, retain, token))
        if self._wire and self.connected:
            self._outgoing.send(self._wire)
        return True

    def receipts(self) -> list[Receipt]:
        """What became of publications since the last call: those with a token, and any that were refused."""
        taken = list(self._outgoing.receipts)
        self._outgoing.receipts.clear()
        return taken

    def poll(self, timeout_s: float) -> list[Message]:
        """Return as soon as anything happens, perhaps with no message. Call it well within the keep-alive time."""
        now = time.monotonic()
        if self._dial and self._dial.done:
            self._wire, self._dial, self._since = self._dial.wire, None, now
        if now >= self._due:
            self._tick(now)
        wire = self._wire
        opened = wire.socket() if wire else None
        wait_s = max(0.0, min(timeout_s, self._due - now))
        if wire is None:
            self._wait([], [], wait_s)
            return []
        messages = []
        if opened:
            readable, writable = self._wait([opened], [opened] if wire.want_write() else [], wait_s)
            if readable:
                messages = self._subscriptions.without_copies(wire.receive())
            if writable:
                wire.loop_write()
        self._follow(wire)
        return messages

    def ack(self) -> None:
        """Acknowledge, in order, all that `poll` has returned. Messages of an earlier connection will come again."""
        if self._wire:
            self._wire.ack_all()

    def wake(self) -> None:
        """Make `poll` return. Safe in a signal handler."""
        with contextlib.suppress(OSError):
            self._bell.send(b"\0")

    def close(self, timeout_s: float = 2.0) -> None:
        """Publish the will, wait for confirmations and disconnect. Messages that arrive meanwhile are not acked."""
        deadline = time.monotonic() + timeout_s
        if self.will and self.connected:
            self._outgoing.add(Publication(*self.will, qos=1, retain=True, token=None))
        while self._wire and self.connected and self.unconfirmed and (left_s := deadline - time.monotonic()) > 0:
            self._outgoing.send(self._wire)
            self.poll(left_s)
        if self._wire:
            if self.connected and not self.unconfirmed:  # Otherwise the will is left to the broker.
                self._wire.hang_up(deadline - time.monotonic())
            self._wire.abandon()
        self._wire, self._dial, self.connected = None, None, False
        self._alarm.close()
        self._bell.close()

    def _wait(self, readers: list[Any], writers: list[Any], timeout_s: float) -> tuple[bool, bool]:
        readable, writable, _ = select.select([self._alarm, *readers], writers, [], timeout_s)
        if self._alarm in readable:
            self._alarm.recv(4096)
            readable.remove(self._alarm)
        return bool(readable), bool(writable)

    def _tick(self, now: float) -> None:
        self._due = now + _TICK_S
        if self._wire is None:
            self._dial = self._dial or self._start_dial()
        elif self.connected:
            self._wire.loop_misc()
            if self.refused and now - self._asked_at > _ASK_AGAIN_S:
                self._asked_at = now
                self._subscriptions.send(self._wire)
        elif now - self._since > TIMEOUT_S:
            self._wire.abandon(TimeoutError())

    def _start_dial(self) -> Dial:
        wire = Wire(self.client_id, mqtt5=self._retry.mqtt5, persistent=self._persistent, limits=self.limits)
        if self.will:
            wire.will_set(*self.will, qos=1, retain=True)
        return Dial(wire, self.config, self._persistent, self.wake)

    def _follow(self, wire: Wire) -> None:
        """Act on the notes that paho's callbacks took."""
        if not self.connected and wire.greeting and not wire.greeting.is_failure:
            self._accepted(wire)
        if wire.answers:
            for answer in wire.answers:
                self._subscriptions.answered(*answer)
            wire.answers.clear()
            self._log_problem()
        while wire.confirmations:  # At QoS 0 sending is itself the confirmation, which makes room for more.
            confirmations, wire.confirmations = wire.confirmations, []
            for confirmation in confirmations:
                self._outgoing.confirmed(*confirmation)
            self._outgoing.send(wire)
        if not wire.socket():
            self._ended(wire)

    def _accepted(self, wire: Wire) -> None:
        self.connected = True
        self.connections += 1
        self._since = self._asked_at = time.monotonic()
        self._retry.accepted()
        log.info("connected to %s with MQTT %s as %r", self.config.url, self.protocol, self.client_id)
        self._subscriptions.start_over()
        self._subscriptions.send(wire)
        self._outgoing.send(wire)

    def _ended(self, wire: Wire) -> None:
        now = time.monotonic()
        was_connected, self.connected, self._wire = self.connected, False, None
        if not was_connected and diagnosis.may_lack_mqtt5(wire) and self._retry.fall_back():
            self._due = now
            return
        self._outgoing.start_over()
        self._due = now + (self._retry.dropped(now - self._since) if was_connected else self._retry.failed())
        self._failure = diagnosis.diagnose(wire, self.config, self.client_id)
        if self._persistent and self._retry.keeps_being_dropped and not wire.farewell:
            self._failure = diagnosis.duplicate_id(self.config, self.client_id)
        self._log_problem()

    def _log_problem(self) -> None:
        if (problem := self.problem) and problem != self._logged:
            log.warning("%s", problem)
        self._logged = problem
