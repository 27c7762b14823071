"""What must hold for any message at all. The property tests and the fuzzer both check it."""

import math

from edge_agent.payloads.items import Command, EventMessage
from edge_agent.stream.event import event_at
from edge_agent.text import to_topic_level
from tests.support.decoding import NOW, Rig, plain

CONFIG = """
limits = { name_length = 24, sensors = 12, json_depth = 4, batch_records = 8, assets = 4 }
sparkplug = { groups = ["+"], rebirth = true, scale = { a = 1e300 } }
events = [
    { topic = "events/{asset}" },
    { topic = "alarms", asset = "{a.b}", batch = "b", id = "a.0", timezone = "Asia/Tehran" },
    { topic = "state/{asset}", payload = "stop" },
]
inputs = [
    { topic = "sensors/{asset}/{sensor}", rename = { a = "b" }, exclude = ["c"], scale = { d = 2 } },
    { topic = "sensors/{asset}", rename = { a = "b" }, exclude = ["c"], scale = { d = 1e300 } },
    { topic = "local/{asset}-{sensor}/#", timezone = "America/Sao_Paulo", time_unit = "ms", value = "a" },
    { topic = "untimed/{asset}", time = false },
    { topic = "untimed/{asset}/{sensor#}", time = false },
    { topic = "batch", batch = "a", asset = "{id}", sensor = "{b}", value = "value", match = { c = 1 } },
]
"""
JSON_TOPICS = [
    *("sensors/m/x", "sensors/m/a", "sensors/m/c", "sensors/m/d", "sensors/m", "local/m-x/y", "batch"),
    *("untimed/m", "untimed/m/x/y", "events/m", "alarms", "state/m"),
]
SPARKPLUG_TOPICS = [f"spBv1.0/g/{kind}/n" for kind in ("NBIRTH", "NDATA", "NDEATH")]
SPARKPLUG_TOPICS += [f"spBv1.0/g/{kind}/n/d" for kind in ("DBIRTH", "DDATA", "DDEATH")]


def check_messages(messages):
    """Decode `(topic, payload, retained)` in turn, with the shortcuts and without, and check all that comes out."""
    fast, general = Rig(CONFIG), Rig(CONFIG)
    for source in general.decoder._inputs:
        source._shortcuts = None
    for topic, payload, retained in messages:
        items = fast.decoder.decode(topic, payload, retained, NOW)
        assert repr([plain(item) for item in items]) == repr(general.send(topic, payload, retained))
        assert fast.counters == general.counters
        for item in items:
            _check_item(item, retained)


def _check_item(item, retained):
    if isinstance(item, Command):
        assert item.topic.count("/") == 3 and not set(item.topic) & set("+#")
        return
    if isinstance(item, EventMessage):
        assert not retained
        names, ts_ns = [item.asset, item.id or "none"], NOW if item.ts_ns is None else item.ts_ns
    else:
        asset, ts_ns, sensors, values, live = item
        assert 0 < len(set(sensors)) == len(sensors) == len(values) <= 12
        assert all(type(value) is float and not math.isinf(value) for value in values)
        assert not (live and retained)
        names = [asset, *sensors]
    assert type(ts_ns) is int and abs(ts_ns) < 2**63 - 2 * 10**18
    assert all(0 < len(name) <= 24 and name.encode() for name in names)
    assert not set(to_topic_level(names[0])) & set("/+#\0")
    assert event_at(names[0], ts_ns).id
