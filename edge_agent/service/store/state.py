"""`state.db` and the spool: a copy of what the agent holds in memory, from which it can carry on.

The agent works from memory and only notes changes here. They wait, by key, until a commit succeeds, so a full disk
stops nothing and costs no more memory than the limits on the originals allow.
"""

import json
import secrets
import sqlite3
import zlib
from collections import Counter, OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edge_agent.service.store.database import DamagedError, Database
from edge_agent.service.store.guard import Guard
from edge_agent.service.store.spool import Spool, read_spool
from edge_agent.stream.assets import Asset
from edge_agent.stream.event import Event
from edge_agent.stream.history import Chunk, History, last_stamp_ns
from edge_agent.stream.pending import OpenEvent

STATE_FILE = "state.db"
SPOOL_FILE = "samples.spool"

# The first column of each table is its key.
_SCHEMA = """
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE assets (name TEXT PRIMARY KEY, sensors TEXT NOT NULL, triggers TEXT NOT NULL, remnant BLOB NOT NULL);
CREATE TABLE samples (
    serial INTEGER PRIMARY KEY, asset TEXT NOT NULL, heard_ns INTEGER NOT NULL, crc INTEGER NOT NULL,
    packed BLOB NOT NULL
);
CREATE TABLE events (
    serial INTEGER PRIMARY KEY, asset TEXT NOT NULL, event_id TEXT NOT NULL, ts_ns INTEGER NOT NULL,
    received_ns INTEGER NOT NULL, result BLOB, open INTEGER NOT NULL
);
CREATE INDEX events_by_id ON events (asset, event_id);
CREATE TABLE outbox (serial INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL, kind TEXT NOT NULL)
"""
_KEYS = {"notes": "name", "assets": "name", "samples": "serial", "events": "serial", "outbox": "serial"}
_EVENTS_IN_MEMORY = 2000  # recognised as repeats even while the disk fails
_RESULTS_LOADED = 1000

Row = tuple[Any, ...]


@dataclass
class Saved:
    """What an earlier run left."""

    notes: dict[str, Any] = field(default_factory=dict)
    assets: dict[str, Asset] = field(default_factory=dict)
    triggers: dict[str, dict[str, Any]] = field(default_factory=dict)  # by asset, then by rule
    open_events: list[OpenEvent] = field(default_factory=list)
    results: list[dict[str, Any]] = field(default_factory=list)  # the latest, oldest first
    outbox: list[Row] = field(default_factory=list)
    spooled: list[bytes] = field(default_factory=list)


class State:
    def __init__(self, folder: Path, remembered_events: int, counters: Counter[str]) -> None:
        self.database = Guard(folder / STATE_FILE, lambda: Database(folder / STATE_FILE, _SCHEMA), counters)
        self._spool = Spool(folder / SPOOL_FILE)
        self.spool = Guard(folder / SPOOL_FILE, lambda: self._spool, counters)
        self.folder, self._remembered_events = folder, remembered_events
        self._changes: dict[str, dict[object, Row | None]] = {table: {} for table in _KEYS}
        self._recent: OrderedDict[tuple[str, str], OpenEvent] = OrderedDict()
        self._serials = dict.fromkeys(("samples", "events", "outbox"), 0)
        self._generation = self._next_generation = 0
        self._is_foreign = False

    def load(self, now_ns: int) -> Saved:
        found: list[Saved] = []
        if self.database.attempt(lambda database: found.append(self._read(database.connection))):
            return found[0]
        # The file may open later, with its old rows. Ours must not take their keys, nor mix with their samples.
        self._serials = dict.fromkeys(self._serials, now_ns // 1000)
        self._is_foreign = True
        return Saved()

    def _read(self, connection: sqlite3.Connection) -> Saved:
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise DamagedError(verdict.splitlines()[-1])
        try:
            saved = _read_tables(connection)
        except (ValueError, TypeError, KeyError) as error:
            raise DamagedError(f"a row cannot be read: {error}") from None
        for table in self._serials:
            self._serials[table] = connection.execute(f"SELECT max(serial) FROM {table}").fetchone()[0] or 0
        with suppress(KeyError, OSError):
            saved.spooled = list(read_spool(self.folder / SPOOL_FILE, saved.notes["generation"]))
        return saved

    def next_serial(self, table: str) -> int:
        self._serials[table] += 1
        return self._serials[table]

    def save_note(self, name: str, value: object) -> None:
        self._changes["notes"][name] = (name, json.dumps(value))

    def save_asset(self, asset: Asset) -> None:
        triggers = json.dumps({watcher.name: watcher.state for watcher in asset.watchers})
        sensors = json.dumps(list(asset.history.sensors))
        self._changes["assets"][asset.name] = (asset.name, sensors, triggers, asset.history.remnant)

    def save_chunk(self, asset: Asset, chunk: Chunk) -> None:
        row = (chunk.serial, asset.name, asset.clock.heard_ns, zlib.crc32(chunk.packed), chunk.packed)
        self._changes["samples"][chunk.serial] = row

    def save_event(self, entry: OpenEvent, *, is_open: bool) -> None:
        changes = self._changes["events"]
        changes[entry.serial] = (entry.serial, *entry.event, entry.received_ns, entry.result, is_open)
        self._recent[entry.event.asset, entry.event.id] = entry
        if len(self._recent) > _EVENTS_IN_MEMORY:
            self._recent.popitem(last=False)
        if self.database.fault and len(changes) > _EVENTS_IN_MEMORY:
            del changes[next(iter(changes))]

    def save_message(self, serial: int, topic: str, payload: bytes, kind: str) -> None:
        self._changes["outbox"][serial] = (serial, topic, payload, kind)

    def drop(self, table: str, key: object) -> None:
        was_unwritten = self._changes[table].pop(key, None) is not None
        if not was_unwritten or table == "assets":  # Other rows that are ever dropped are written only once.
            self._changes[table][key] = None

    def find_event(self, asset: str, event_id: str, matches: Callable[[OpenEvent], bool]) -> OpenEvent | None:
        """The latest remembered event with this id that `matches`."""
        if (recent := self._recent.get((asset, event_id))) and matches(recent):
            return recent
        rows: list[Row] = []
        query = "SELECT * FROM events WHERE asset = ? AND event_id = ? ORDER BY serial DESC LIMIT 100"
        self.database.attempt(lambda file: rows.extend(file.connection.execute(query, (asset, event_id))), writes=False)
        return next(filter(matches, map(_event, rows)), None)

    def append_to_spool(self, record: bytes) -> bool:
        # Without the database, nothing would ever empty it.
        return not self.database.fault and self.spool.attempt(lambda spool: spool.append(record))

    @property
    def has_generation(self) -> bool:
        return self._next_generation != 0

    def empty_spool(self) -> None:
        """Declare that every spooled sample is in a saved chunk. It takes effect with the next commit."""
        self._next_generation = 1 + secrets.randbelow(2**32 - 1)
        self.save_note("generation", self._next_generation)

    def commit(self) -> None:
        if not any(self._changes.values()) or not self.database.attempt(self._write):
            return
        self._is_foreign = False
        for changes in self._changes.values():
            changes.clear()
        if self._generation != self._next_generation:
            self._generation = self._next_generation
            self._spool.restart(self._generation)

    def _write(self, database: Database) -> None:
        with database.transaction() as connection:
            if self._is_foreign:
                connection.execute("DELETE FROM samples")
            for table, changes in self._changes.items():
                # Deleting first lets the new rows use the freed pages.
                if keys := [(key,) for key, row in changes.items() if row is None]:
                    connection.executemany(f"DELETE FROM {table} WHERE {_KEYS[table]} = ?", keys)
                if rows := [row for row in changes.values() if row is not None]:
                    connection.executemany(f"REPLACE INTO {table} VALUES ({','.join('?' * len(rows[0]))})", rows)
            if self._generation != self._next_generation:
                forget = "DELETE FROM events WHERE serial <= ? AND NOT open"
                connection.execute(forget, (self._serials["events"] - self._remembered_events,))

    def sync(self) -> None:
        if not self.database.fault:
            self.database.attempt(Database.sync)

    def close(self) -> None:
        self.database.close()
        self.spool.close()


def _read_tables(connection: sqlite3.Connection) -> Saved:
    saved = Saved({name: json.loads(value) for name, value in connection.execute("SELECT * FROM notes")})
    for name, sensors, triggers, remnant in connection.execute("SELECT * FROM assets"):
        saved.assets[name] = Asset(name, History(json.loads(sensors), remnant))
        saved.triggers[name] = json.loads(triggers)
    for serial, name, heard_ns, crc, packed in connection.execute("SELECT * FROM samples ORDER BY serial"):
        if zlib.crc32(packed) != crc:
            raise DamagedError("stored samples fail their checksum")
        asset = saved.assets[name]
        asset.history.append(serial, packed)
        asset.clock.resume(last_stamp_ns(packed), heard_ns)
    saved.open_events = [_event(row) for row in connection.execute("SELECT * FROM events WHERE open ORDER BY serial")]
    latest = "SELECT result FROM events WHERE result IS NOT NULL ORDER BY serial DESC LIMIT ?"
    saved.results = [json.loads(result) for (result,) in connection.execute(latest, (_RESULTS_LOADED,))][::-1]
    saved.outbox = connection.execute("SELECT * FROM outbox ORDER BY serial").fetchall()
    return saved


def _event(row: Row) -> OpenEvent:
    serial, asset, event_id, ts_ns, received_ns, result, _ = row
    return OpenEvent(serial, Event(asset, event_id, ts_ns), received_ns, result)
