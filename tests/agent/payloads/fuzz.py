"""Fuzz the decoder. Needs `pip install atheris`.

    python -m tests.agent.payloads.fuzz CORPUS_FOLDER -max_total_time=300

An input's first byte picks a site. Messages follow, divided by two zero bytes; the first byte of each picks its topic.
"""

import logging
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["edge_agent.payloads"]):
    from edge_agent.payloads.sparkplug.schema import Payload
    from tests.agent.payloads.invariants import SITES, check_messages

DIVIDER = b"\0\0"
RETAINED, OWN_TOPIC = 0x80, 0x40


def one_input(data):
    site, topics = list(SITES.items())[sum(data[:1]) % len(SITES)]
    messages = []
    for part in filter(None, data[1:].split(DIVIDER)):
        topic, payload = topics[part[0] % 64 % len(topics)], part[1:]
        if part[0] & OWN_TOPIC:
            tail, _, payload = payload.partition(b" ")
            topic = topic[:-1] + tail.decode(errors="replace")
        messages.append((topic, payload, bool(part[0] & RETAINED)))
    check_messages(site, messages)


def seeds():
    for payload in (
        b'{"ts": 1700000000.5, "value": 1.5, "a": -2, "d": "3e4", "c": 1, "id": "e", "b": null}',
        b'{"ts": "2018-02-17T23:30:00.123456789", "a": [{"id": 1, "b": "x", "c": 1, "value": {"y": nan}}]}',
        b'[{"ts": "1970-01-01T00:00:01+01:00", "a": {"b": "m"}, "value": "ON"}, {"ts": 0, "value": true}]',
    ):
        for site, topics in enumerate(list(SITES.values())[:-1]):
            yield from (bytes([site, index]) + payload for index in range(len(topics)))
    birth, data = Payload(timestamp=1_700_000_000_000, seq=1), Payload(seq=2)
    birth.metrics.add(name=b"bdSeq", long_value=1)
    birth.metrics.add(name=b"a", alias=1, datatype=2, int_value=7).properties.keys.append(b"Quality")
    birth.metrics.add(name=b"t", datatype=19).template_value.metrics.add(name=b"u", datatype=12, string_value=b"1")
    data.metrics.add(alias=1, timestamp=1_700_000_000_001, is_historical=True, long_value=2**64 - 1)
    for first in (0, 3):
        steps = enumerate((birth, data, birth), first)
        yield bytes([len(SITES) - 1]) + DIVIDER.join(bytes([index]) + each.SerializeToString() for index, each in steps)


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    logging.disable()
    atheris.Setup([*sys.argv, f"-artifact_prefix={corpus}/"], one_input)
    atheris.Fuzz()
