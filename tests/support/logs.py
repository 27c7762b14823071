"""A small log, and ways of saving it, for the tests of reading."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np

from trainer.data.load import load_events
from trainer.data.options import ReadOptions

START = datetime(2024, 3, 14, 11, 0)
STEP = timedelta(minutes=10)
SENSORS = ("pressure", "température", "flow")
HEADER = ["time", *SENSORS, "stop"]
STOPS = (49, 99, 149)
VALUES = np.random.default_rng(0).normal((3, 60, 1500), (1, 5, 200), (160, 3)).round(2)
WINDOWS = np.array([VALUES[stop - 30 : stop].T for stop in STOPS])


def moment(row):
    return START + row * STEP


def instant_ns(row):
    return (moment(row) - datetime(1970, 1, 1)) // timedelta(microseconds=1) * 1000


def wide(time=str, number=str, flag=lambda raised: str(int(raised))):
    """The log as rows of cells, with its header. Each argument spells one kind of cell."""
    body = [[time(moment(i)), *map(number, row), flag(i in STOPS)] for i, row in enumerate(VALUES.tolist())]
    return [list(HEADER), *body]


def long(**spelling):
    _, *body = wide(**spelling)
    return [["time", "tag", "value"]] + [[row[0], tag, row[i]] for row in body for i, tag in enumerate(HEADER[1:], 1)]


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def save(path, content):
    content = as_csv(content) if isinstance(content, list) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def load(*paths, **options):
    """Events come from the column `stop`, unless another source is given."""
    source = {} if any(name.startswith("event") for name in options) else {"event_column": "stop"}
    return load_events(paths, ReadOptions(**source, **options))


def said(data, level=None):
    return "\n".join(note.text for note in data.notes if level in (None, note.level))


def assert_is_the_log(data, timed=True):
    names = [name.casefold() for name in data.sensors]
    assert sorted(names) == sorted(SENSORS)
    np.testing.assert_array_equal(data.X[:, [names.index(name) for name in SENSORS]], WINDOWS)
    assert data.timed == timed
    if timed:
        assert [event.ts_ns for event in data.events] == [instant_ns(stop) for stop in STOPS]
        assert data.rules.period_s == 600
