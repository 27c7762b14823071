"""Parquet, read a slice at a time with its types kept."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from edge_agent.errors import InputError
from trainer.data.limits import check_columns, check_expansion, check_size
from trainer.data.names import tidy
from trainer.data.notes import Notes, listing, quoted
from trainer.data.tables.header import distinct_names
from trainer.data.tables.table import BLOCK_CELLS, SAMPLE_ROWS, Block, Table, sample_of

_PANDAS_INDEX = "__index_level_0__"


def open_parquet(path: Path, notes: Notes) -> Table:
    with _readable(path):
        scan = pl.scan_parquet(path.absolute(), glob=False)
        schema = scan.collect_schema()
        check_columns(str(path), len(schema))
        rows = scan.select(pl.len()).collect().item()
        check_size(str(path), rows * len(schema) * 8)
        check_expansion(str(path), path.stat().st_size, rows * len(schema))  # at a byte a cell: runs pack very well
        if nested := [name for name, kind in schema.items() if kind.is_nested() or kind == pl.Binary]:
            notes.warn(f"Left out columns of lists, records or bytes: {listing(map(quoted, nested))}.", str(path))
        plain = [name for name in schema if name not in nested]
        names = distinct_names(str(path), [tidy(name) for name in plain], notes)
        scan = scan.select(pl.nth(schema.names().index(old)).alias(new) for old, new in zip(plain, names, strict=True))
        if not rows or not names:
            raise InputError(f"{path} has no rows of numbers or dates; check the export")
        sample = sample_of(scan.head(SAMPLE_ROWS).collect())
    blocks = partial(_blocks, path, scan, rows, max(1, 4 * BLOCK_CELLS // len(names)))
    return Table(path, str(path), sample, blocks, unnamed=frozenset({_PANDAS_INDEX} & set(names)))


def _blocks(path: Path, scan: pl.LazyFrame, rows: int, rows_each: int) -> Iterator[Block]:
    for start in range(0, rows, rows_each):
        with _readable(path):
            cells = scan.slice(start, rows_each).collect()
        yield Block(cells, np.arange(cells.height) + start + 1, (start + cells.height) / rows)


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} is damaged or cut short ({reason}); copy or export it again") from None
