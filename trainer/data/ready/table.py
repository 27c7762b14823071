"""Read a table of ready windows."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from edge_agent.arrays import Floats, Ints
from edge_agent.errors import InputError
from edge_agent.stream.times import NS_PER_S
from trainer.data.clock import Clock
from trainer.data.columns import names_in
from trainer.data.date_order import UNSETTLED, settle_orders
from trainer.data.limits import check_windows
from trainer.data.names import tidy
from trainer.data.notes import Notes, counted, listing, quoted
from trainer.data.numbers import BLANK, NumberReader
from trainer.data.options import ReadOptions
from trainer.data.ready.batch import Batch
from trainer.data.ready.shapes import Shape
from trainer.data.tables import Block
from trainer.data.tables.table import as_text
from trainer.data.tally import Tally
from trainer.data.timeline import Timeline


def read_window_table(shape: Shape, options: ReadOptions, notes: Notes) -> Batch:
    table = shape.table
    keys, values = _read_rows(shape, options, notes)
    events = keys.group_by("asset", "event", maintain_order=True).agg(
        first=pl.col("time").min(), last=pl.col("time").max()
    )
    event_of = keys.join(events.with_row_index(), on=["asset", "event"], nulls_equal=True, maintain_order="left")[
        "index"
    ]
    sensors = list(dict.fromkeys(keys["sensor"] if shape.sensor else (sensor for sensor, _ in shape.values.values())))
    points = np.unique(keys["point"].to_numpy() if shape.point else [point or 0 for _, point in shape.values.values()])
    if not np.allclose(np.diff(points), np.diff(points)[:1]):
        raise InputError(
            f"{table.name}: the points {listing(f'{point:g}' for point in points)} are not evenly spaced; "
            "add those that are missing"
        )
    check_windows(events.height, len(sensors), len(points))

    X = np.full((events.height, len(sensors), len(points)), BLANK)
    for (sensor, point), column in zip(shape.values.values(), values.T, strict=True):
        place = (
            event_of.to_numpy(),
            sensors.index(sensor) if sensor else keys["sensor"].cast(pl.Enum(sensors)).to_physical().to_numpy(),
            np.searchsorted(points, keys["point"].to_numpy() if point is None else point),
        )
        X[place] = column
        if (clash := np.isfinite(column) & (X[place] != column)).any():
            raise InputError(
                f"{table.name}, row {keys['row'][int(clash.argmax())]}: a later row gives another value for the same "
                "event, sensor and point; give each event its own id"
            )
    X[X == BLANK] = np.nan
    notes.info(
        f"Read as {counted(len(X), 'ready window')} of {len(sensors)} sensors and {len(points)} points.", table.name
    )
    if unused := [quoted(column) for column in shape.unused if table.sample[column].count()]:
        notes.info(f"Left out {listing(unused)}, which cannot be sensors.", table.name)
    ids = events["event"].to_list() if shape.id else [None] * len(X)
    batch = Batch(
        table.name, X, [tidy(name) for name in sensors], events["asset"].to_list(), ids, units=dict(table.units)
    )
    return _with_times(batch, events["first"].to_numpy(), events["last"].to_numpy()) if shape.time else batch


def _read_rows(shape: Shape, options: ReadOptions, notes: Notes) -> tuple[pl.DataFrame, Floats]:
    """What each row is about, and its readings."""
    table = shape.table
    numbers, tally = NumberReader(table, options, notes), Tally(options.missing or ())
    keys, values = [], []
    for block, times_ns in _blocks(shape, options, notes):
        filled = np.any([as_text(column).is_not_null().to_numpy() for column in block.cells], axis=0)
        block = block.where(filled)
        keys.append(_keys(shape, block, times_ns[filled], numbers))
        readings = {column: numbers.read(block.cells[column]) for column in shape.values}
        for column, found in readings.items():
            tally.add(shape.values[column][0] or column, found, table.name, block.rows)
        values.append(np.column_stack([found.values for found in readings.values()]))
        check_windows(sum(map(len, values)), len(readings), 1)
    tally.report(dict.fromkeys(sensor or column for column, (sensor, _) in shape.values.items()), notes)
    return pl.concat(keys), np.concatenate(values)


def _blocks(shape: Shape, options: ReadOptions, notes: Notes) -> Iterable[tuple[Block, Ints]]:
    table = shape.table
    if shape.time is None:
        return ((block, np.zeros_like(block.rows)) for block in table.blocks())
    orders = settle_orders({table: shape.time}, options, notes).get(table, UNSETTLED)
    clock = Clock(table, (shape.time,), "date", orders=orders, zone_given=options.timezone is not None)
    return Timeline(clock, [shape.asset] if shape.asset else [], options, notes, strict=True)


def _keys(shape: Shape, block: Block, times_ns: Ints, numbers: NumberReader) -> pl.DataFrame:
    keys = {"row": pl.Series(block.rows), "time": pl.Series(times_ns), "event": pl.Series(block.rows)}
    keys["asset"] = pl.Series([None] * len(times_ns), dtype=pl.String)
    for part, column in (("asset", shape.asset), ("event", shape.id), ("sensor", shape.sensor), ("point", shape.point)):
        if column is None:
            continue
        cells = block.cells[column]
        keys[part] = pl.Series(numbers.read(cells).values) if part == "point" else names_in(cells)
        if (unknown := ~keys[part].is_finite() if part == "point" else keys[part].is_null()).any():
            row = block.rows[unknown.arg_true()[0]]
            raise InputError(
                f"{shape.table.name}, row {row}: {quoted(column)} does not say which {part} this is; mend the row"
            )
    return pl.DataFrame(keys)


def _with_times(batch: Batch, first_ns: Ints, last_ns: Ints) -> Batch:
    """A time that stays the same through a window is the event's. One that moves is each point's."""
    period_ns = int(np.median(last_ns - first_ns)) // max(1, batch.points - 1)
    return replace(batch, times_ns=(last_ns + period_ns).tolist(), period_s=period_ns / NS_PER_S or None)
