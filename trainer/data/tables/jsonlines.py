"""JSON Lines: an object for each row. Nested keys are joined with dots, and rows need not share their keys."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from edge_agent.errors import InputError
from trainer.data.limits import MB, check_columns
from trainer.data.names import Spellings, tidy
from trainer.data.notes import Notes, quoted
from trainer.data.tables.table import Block, Table, sample_of
from trainer.data.tables.text import TextFile

# Numbers stay as written, so that a time in nanoseconds loses no digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def looks_like_json(head: str) -> bool:
    return re.match(r"\s*(?:```.*\s*)?(?:\[\s*)?\{", head) is not None


def open_json_lines(text: TextFile, notes: Notes) -> Table:
    first = next(_blocks(text, notes), None)
    if first is None:
        raise InputError(f"{text.name} has no rows; check the export")
    return Table(text.path, text.name, sample_of(first.cells), partial(_blocks, text, notes), open_ended=True)


def _blocks(text: TextFile, notes: Notes) -> Iterator[Block]:
    before = 0
    columns: dict[str, None] = {}
    spellings = Spellings()
    for piece, done in text.pieces(2 * MB):
        lines = piece.split("\n")[:-1]
        rows = {}
        for number, line in enumerate(lines, before + 1):
            if line.strip(" \t[]") and not line.startswith("```"):
                rows[number] = _row(line)
        before += len(lines)
        broken = [number for number, row in rows.items() if row is None]
        if broken == [before] and done == 1 and len(rows) > 1:
            notes.warn(f"Left out the last line, {before}, which is cut short.", text.name)
        elif broken:
            raise InputError(
                f"{text.name}, row {broken[0]}: {quoted(lines[broken[0] - before - 1])} is not a JSON object; "
                "JSON Lines has one whole object on each line"
            )
        whole = {number: row for number, row in rows.items() if row}
        written = dict.fromkeys(name for row in whole.values() for name in row)
        check_columns(text.name, len(columns.keys() | written.keys()))
        names = {name: spellings.unify([tidy(name)])[tidy(name)] for name in written}
        if len(set(names.values())) < len(names) and any(
            len({names[name] for name in row}) < len(row) for row in whole.values()
        ):
            names = {name: name for name in written}  # `T` and `t` in one row are two sensors
        columns |= dict.fromkeys(names.values())
        if whole:
            records = [{names[name]: cell for name, cell in row.items()} for row in whole.values()]
            yield Block(pl.DataFrame(records, schema=dict.fromkeys(columns, pl.String)), np.array(list(whole)), done)


def _row(line: str) -> dict[str, str | None] | None:
    try:
        row = _DECODER.decode(line.strip().removesuffix(","))
        return dict(_flatten(row, "")) if isinstance(row, dict) else None
    except (ValueError, RecursionError):
        return None


def _flatten(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str | None]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield _encodable(prefix + name), None if value is None else _encodable(str(value))


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which is no character."""
    return text if text.isascii() else text.encode(errors="replace").decode()
