"""Take logs in, a block at a time, and put their samples in the store."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from edge_agent.arrays import Ints
from edge_agent.errors import InputError
from edge_agent.stream.times import to_ns
from trainer.data.clock import COUNTER_ORIGIN_NS
from trainer.data.columns import names_in, not_excluded
from trainer.data.layout import Layout, LongColumns
from trainer.data.limits import check_columns
from trainer.data.names import Spellings, key, natural, tidy
from trainer.data.notes import Notes, counted, listing, quoted
from trainer.data.numbers import NumberReader, Readings
from trainer.data.options import ReadOptions
from trainer.data.store import Codes, SampleStore
from trainer.data.tables import Block, Table
from trainer.data.tables.table import as_text
from trainer.data.tally import Tally
from trainer.data.timeline import Timeline


@dataclass
class Origin:
    """The rows that one table has for one asset."""

    table: Table
    asset: str | None  # None where the table does not say
    first_ns: int
    last_ns: int


@dataclass
class Intake:
    store: SampleStore
    options: ReadOptions
    notes: Notes
    spellings: Spellings
    wanted: Callable[[str], bool]
    flags: Collection[str]  # keys of the names whose words are events, such as "Jam", and not bad readings
    tally: Tally
    origins: list[Origin] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    names: dict[Table, list[str]] = field(default_factory=dict)  # each table's columns or tags, wanted or not
    _codes: dict[tuple[Table, str | None], int] = field(default_factory=dict)

    def read(self, layout: Layout) -> Iterator[float]:
        """Take in one table, yielding the share of it that is done."""
        table = layout.table
        numbers = NumberReader(table, self.options, self.notes)
        found: dict[str, str] = {}
        nameless = 0
        for block, times_ns in self._timed_blocks(layout):
            named = np.all([names_in(block.cells[c]).is_not_null().to_numpy() for c in layout.series] or [True], axis=0)
            if not np.all(named):
                nameless += int((~named).sum())
                block, times_ns = block.where(named), times_ns[named]
            if len(times_ns):
                origins = self._origins(layout, block, times_ns)
                if layout.long:
                    self._take_tags(table, layout.long, block, times_ns, origins, numbers, found)
                self._take_columns(layout, block, times_ns, origins, numbers, found)
            yield block.done
        if nameless:
            blank = " or ".join(map(quoted, layout.series))
            self.notes.warn(f"Left out {counted(nameless, 'row')} with a blank in {blank}.", table.name)
        if not found:
            raise InputError(f"{table.name} has no sensor readings with a time; check the export")
        # A long log has no order of its own, and must give the same model however its rows are sorted.
        names = list(dict.fromkeys(found.values()))
        self.names[table] = sorted(names, key=natural) if layout.long else names

    def _timed_blocks(self, layout: Layout) -> Iterable[tuple[Block, Ints]]:
        if layout.clock:
            return Timeline(layout.clock, layout.series, self.options, self.notes)
        return _evenly_spaced(layout, to_ns(self.options.period_s or 1))

    def _origins(self, layout: Layout, block: Block, times_ns: Ints) -> Codes:
        codes = np.empty(len(times_ns), np.int32)
        groups = _groups(block.cells[layout.asset]) if layout.asset else [(None, np.arange(len(times_ns)))]
        for asset, rows in groups:
            first_ns, last_ns = int(times_ns[rows].min()), int(times_ns[rows].max())
            codes[rows] = code = self._codes.setdefault((layout.table, asset), len(self.origins))
            if code == len(self.origins):
                self.origins.append(Origin(layout.table, asset, first_ns, last_ns))
            origin = self.origins[code]
            origin.first_ns, origin.last_ns = min(origin.first_ns, first_ns), max(origin.last_ns, last_ns)
        return codes

    def _take_columns(
        self, layout: Layout, block: Block, times_ns: Ints, origins: Codes, numbers: NumberReader, found: dict[str, str]
    ) -> None:
        table, taken = layout.table, layout.taken
        columns = [column for column in block.cells.columns if column not in taken]
        ignored = [c for c in columns if key(c) not in self.flags and (layout.long or c in table.unnamed)]
        kept = set(not_excluded(table, self.options))
        if filled := [quoted(c) for c in ignored if c in kept and as_text(block.cells[c]).count()]:
            why = "a long log's readings are in one column" if layout.long else "a sensor needs a header"
            self.notes.warn(f"Left out {listing(filled)}, because {why}.", table.name)
        if any(column not in found for column in columns if column not in ignored):
            found |= self.spellings.unify([column for column in columns if column not in ignored])
        rows = None
        for column in columns:
            if column not in ignored and self.wanted(sensor := found[column]):
                rows = rows or self.store.add_rows(times_ns, origins)
                readings = self._counted(sensor, numbers.read(block.cells[column]), table, block.rows)
                self.store.add_values(sensor, rows, readings.values)
                if unit := table.units.get(column) or numbers.units.get(column):
                    self.units[sensor] = unit

    def _take_tags(
        self,
        table: Table,
        long: LongColumns,
        block: Block,
        times_ns: Ints,
        origins: Codes,
        numbers: NumberReader,
        found: dict[str, str],
    ) -> None:
        values, bad, words = numbers.read(block.cells[long.value])
        written = dict(zip(bad.tolist(), words, strict=True))
        if long.quality:
            for row, quality in _bad_quality(block.cells[long.quality]):
                values[row], written[row] = np.nan, quality
        for tag, rows in _groups(block.cells[long.tag]):
            if tag not in found:
                check_columns(table.name, len(found) + 1)
                found[tag] = self.spellings.unify([tidy(tag)])[tidy(tag)]
            if self.wanted(sensor := found[tag]):
                own = np.flatnonzero(np.isnan(values[rows]))
                readings = Readings(values[rows], own, [written[row] for row in rows[own].tolist()])
                readings = self._counted(sensor, readings, table, block.rows[rows])
                self.store.add_values(sensor, self.store.add_rows(times_ns[rows], origins[rows]), readings.values)
                if long.unit and (unit := block.cells[long.unit][int(rows[0])]):
                    self.units[sensor] = str(unit).strip()

    def _counted(self, sensor: str, readings: Readings, table: Table, rows: Ints) -> Readings:
        if key(sensor) in self.flags and (words := set(filter(self.tally.is_strange, set(readings.words)))):
            raised = np.array([word in words for word in readings.words])
            readings.values[readings.bad[raised]] = 1.0
            readings = Readings(readings.values, readings.bad[~raised], [w for w in readings.words if w not in words])
            self.notes.warn(
                f"Words in {sensor} count as not zero, and so as events: {listing(map(quoted, sorted(words)))}. "
                "Name any that mean no reading with --missing."
            )
        self.tally.add(sensor, readings, table.name, rows)
        return readings


def _groups(cells: pl.Series) -> list[tuple[str, Ints]]:
    """Each name in a column, and the places where it stands."""
    places = names_in(cells).to_frame("name").with_row_index().group_by("name", maintain_order=True).agg("index")
    return [
        (name, rows.to_numpy().astype(np.int64)) for name, rows in zip(places["name"], places["index"], strict=True)
    ]


def _bad_quality(cells: pl.Series) -> Iterator[tuple[int, str]]:
    """Rows whose quality is a word for bad, or a bad code in OPC's classic scheme, where 192 is good."""
    text = names_in(cells)
    bad = text.str.contains(r"(?i)^(?:bad|invalid|err|fail|comm|i/o|no data)")
    if (text == "192").any():
        bad |= (text.cast(pl.Int64, strict=False) < 64).fill_null(False)
    rows = bad.arg_true()
    return zip(rows, "quality " + text.gather(rows), strict=True)


def _evenly_spaced(layout: Layout, period_ns: int) -> Iterator[tuple[Block, Ints]]:
    counts: dict[tuple[object, ...], int] = {}
    for block in layout.table.blocks():
        block = block.where(np.any([as_text(column).is_not_null().to_numpy() for column in block.cells], axis=0))
        steps = np.empty(len(block.rows), np.int64)
        series = zip(*(names_in(block.cells[c]) for c in layout.series), strict=True) if layout.series else None
        for row, each in enumerate(series or [()] * len(steps)):
            steps[row] = counts[each] = counts.get(each, -1) + 1
        yield block, COUNTER_ORIGIN_NS + steps * period_ns
