"""The last few seconds of samples, on their way into SQLite.

A commit writes whole pages, so one for every few messages would wear out flash. Instead each batch is written here
before it is acknowledged, which is enough to survive `kill -9`. The file is never synced, and is overwritten from its
start once SQLite has its samples, so little of it ever reaches the disk.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

_HEADER = struct.Struct("<II")  # the record's length, and a checksum that starts from the generation


def read_spool(path: Path, generation: int) -> Iterator[bytes]:
    """The records of one generation, up to the first that is torn or older."""
    content, start = path.read_bytes(), 0
    while start + _HEADER.size < len(content):
        length, checksum = _HEADER.unpack_from(content, start)
        start += _HEADER.size + length
        record = content[start - length : start]
        if not record or zlib.crc32(record, generation) != checksum:
            return
        yield record


class Spool:
    def __init__(self, path: Path) -> None:
        self._file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+b", 0)
        self._generation = 0

    def restart(self, generation: int) -> None:
        self._generation = generation
        self._file.seek(0)

    def append(self, record: bytes) -> None:
        unwritten = _HEADER.pack(len(record), zlib.crc32(record, self._generation)) + record
        while unwritten:
            unwritten = unwritten[self._file.write(unwritten) :]

    def close(self) -> None:
        self._file.close()
