"""CSV, TSV and tables set out with spaces. Polars splits regular text; the `csv` module takes what it cannot."""

import csv
import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from edge_agent.errors import InputError
from trainer.data.cells import VALUES, kind_of
from trainer.data.notes import Notes, counted, quoted
from trainer.data.tables.header import HEAD_ROWS, Header, find_header
from trainer.data.tables.table import SAMPLE_ROWS, Block, Table, sample_of
from trainer.data.tables.text import TextFile

SPACES = " "

# A date and the time after it are one cell, unless the header names them separately.
_WORD = re.compile(r'"[^"]*"|\S+')
_WORD_OR_STAMP = re.compile(r'"[^"]*"|\d+[-/.]\w+[-/.]\d+ \d+:\S+(?: [AP]M\b)?|\S+')


def open_delimited(text: TextFile, notes: Notes) -> Table:
    lines = text.head.split("\n", HEAD_ROWS + SAMPLE_ROWS)[:-1]
    separator = _find_separator(lines[:HEAD_ROWS])
    words = _WORD if separator == SPACES and _names_date_and_time(lines[:HEAD_ROWS]) else _WORD_OR_STAMP
    numbered = list(_split(text.name, lines, 0, separator, words, strict=False))
    head: list[list[str]] = [[] for _ in lines]
    for line, row in numbered:
        head[line - 1] = [] if re.match(r"```|sep=.\W*$", lines[line - 1]) else row
    header = find_header(text.name, _without_comment_mark(head), notes)
    sample = sample_of(header.frame([row for row in head[header.first_data_row :] if "".join(row).strip()]))
    blocks = partial(_blocks, text, header, separator, words, notes)
    return Table(text.path, text.name, sample, blocks, header.units, header.unnamed, separator)


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the later lines into the most numbers and dates, with the least left over."""
    if declared := re.match(r'"?sep=([^\w"])', lines[0]):
        return declared[1]
    filled = [line for line in lines if re.search(r"\d", line)]
    later = [line[:2000] for line in filled[len(filled) // 2 :][:20]]

    def merit(separator: str) -> tuple[bool, float]:
        rows = [row for _, row in _split("", later, 0, separator, _WORD_OR_STAMP, strict=False)]
        values = [sum(kind_of(cell) in VALUES for cell in row[:50]) for row in rows]
        cuts = 2 * sum(len(row) > 1 and found > 0 for row, found in zip(rows, values, strict=True)) > len(rows)
        return cuts, sum(values) / max(1, sum(bool(cell.strip()) for row in rows for cell in row[:50]))

    # Commas also occur inside numbers and dates, so a rarer mark that works is the real one.
    for separator in "\t;|":
        if merit(separator)[0]:
            return separator
    if all(
        kind_of(line.strip('"')) in VALUES and not re.fullmatch(r"[-+\d.,eE ]*[, ][-+\d.,eE ]*", line) for line in later
    ):
        return "\t"  # a single column
    return max(
        (",", SPACES), key=lambda separator: merit(separator)[0] and (separator == "," or merit(SPACES)[1] > 0.3)
    )


def _names_date_and_time(lines: list[str]) -> bool:
    return any(re.search(r"(?i)\bdate\s+time\b", line) for line in lines)


def _without_comment_mark(head: list[list[str]]) -> list[list[str]]:
    """NumPy and many loggers write the header as a comment."""
    return [
        row[1:]
        if row[:1] == ["#"] and len(row) > len(head[-1])
        else [re.sub(r"^# +", "", cell) for cell in row[:1]] + row[1:]
        for row in head
    ]


def _split(
    name: str, lines: list[str], before: int, separator: str, words: re.Pattern[str], strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number, counted on from `before`, and its cells."""
    if separator == SPACES:
        for number, line in enumerate(lines, before + 1):
            yield (
                number,
                [cell.strip('"') for cell in words.findall(line)] if '"' in line or ":" in line else line.split(),
            )
        return
    padding = re.compile(rf'(?<=[^"{re.escape(separator)}]") +(?={re.escape(separator)}|$)')
    unpadded = ((padding.sub("", line) if '" ' in line else line) + "\n" for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=strict)
    number = before + 1
    try:
        for row in reader:
            yield number, row
            number = before + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number}: a quote is not closed, or a cell is too long ({error}); mend the row"
        ) from None


def _blocks(text: TextFile, header: Header, separator: str, words: re.Pattern[str], notes: Notes) -> Iterator[Block]:
    before, short = 0, []
    for piece, done in text.pieces():
        if (above := header.first_data_row - before) > 0:
            *titles, piece = piece.split("\n", above)
            before += len(titles)
        lines = piece.count("\n")
        cells = _split_regular(piece, lines, header, separator)
        if cells is not None:
            yield Block(cells, np.arange(before + 1, before + lines + 1), done)
        elif rows := dict(_filled(_split(text.name, piece.split("\n")[:-1], before, separator, words))):
            short += _check_widths(text.name, rows, len(header.names))
            yield Block(header.frame(list(rows.values())), np.array(list(rows)), done)
        before += lines
    if short:
        notes.warn(
            f"{counted(len(short), 'row')} had too few cells, from row {short[0]}; the rest count as blank.", text.name
        )


def _filled(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    return ((number, row) for number, row in rows if "".join(row).strip() and not row[0].startswith("```"))


def _split_regular(piece: str, lines: int, header: Header, separator: str) -> pl.DataFrame | None:
    """The cells, if every line is one full row."""
    if separator == SPACES or not lines or len(header.names) == 1 or ('"' in piece and f'{separator} "' in piece):
        return None
    raw = piece.encode()
    schema = dict.fromkeys(header.names, pl.String)
    try:
        cells = pl.read_csv(raw, has_header=False, separator=separator, schema=schema, truncate_ragged_lines=False)
    except pl.exceptions.PolarsError:
        return None
    # Polars pads short rows in silence, and they can only be among those that end in a blank.
    full = not cells[:, -1].null_count() or piece.count(separator) == lines * (cells.width - 1)
    return cells if full and cells.height == lines else None


def _check_widths(name: str, rows: dict[int, list[str]], width: int) -> list[int]:
    """Refuse a row with cells beyond the header, since its values may have slipped; return the short ones."""
    for number, row in rows.items():
        if len(row) > width and "".join(row[width:]).strip() and any(kind_of(cell) in VALUES for cell in row):
            raise InputError(
                f"{name}, row {number}: {len(row)} cells where the table has {width} columns, ending "
                f"{quoted(row[-1])}; mend the row, or put quotes round cells that contain the separator"
            )
    return [number for number, row in rows.items() if len(row) < width]
