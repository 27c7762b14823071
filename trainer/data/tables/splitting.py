"""Find what separates the cells of a text table, and cut lines of any shape into cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from edge_agent.errors import InputError
from trainer.data.cells import VALUES, kind_of

SPACES = " "

_ONLY_NUMBERS = re.compile(r"[-+.,\deE\s]*")
_PHRASE = r"(?i:I/O Timeout|No Data|Bad Input|Comm Fail|Scan Off|Calc Failed|Pt Created|Intf Shut)"
_WORD = re.compile(rf'"[^"]*"|{_PHRASE}|\S+')
_WORD_OR_STAMP = re.compile(rf"\d{{1,4}}[-/.]\w{{1,9}}[-/.]\d{{1,4}} \d+:\S+(?: [AP]M\b)?|{_WORD.pattern}")
_LINES_JUDGED, _CELLS_JUDGED = 20, 50


@dataclass(frozen=True)
class Splitter:
    name: str  # of the file, for messages
    separator: str
    whole_stamps: bool = True  # among spaces, a date and the time after it are one cell

    @classmethod
    def of(cls, name: str, head: Sequence[str]) -> Self:
        if declared := re.match(r'"?sep=([^\w"])', head[0]):
            return cls(name, declared[1])
        filled = [line[:2000] for line in head if re.search(r"\d", line)]
        later = filled[len(filled) // 2 :][:_LINES_JUDGED]
        # Commas and spaces also occur inside numbers and dates, so a rarer mark that works is the real one.
        for separator in "\t;|":
            if cls(name, separator)._cuts_out_values(later):
                return cls(name, separator)
        if all(map(_is_one_value, later)):
            return cls(name, "\t")
        spaces = cls(name, SPACES, not any(re.search(r"(?i)\bdate\s+time\b", line) for line in head))
        commas_are_decimal = all(" " in line and all(map(_is_one_word, line.split())) for line in later)
        by_comma = cls(name, ",")._cuts_out_values(later) and not commas_are_decimal
        return spaces if not by_comma and spaces._cuts_out_values(later) else cls(name, ",")

    def rows(self, lines: Sequence[str], before: int = 0, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number, counted on from `before`, and its cells."""
        if self.separator == SPACES:
            yield from enumerate(map(self._words, lines), before + 1)
            return
        mark = re.escape(self.separator)
        padding = re.compile(rf'(?<=[^"{mark}]") +(?={mark}|$)')
        unpadded = ((padding.sub("", line) if '" ' in line else line) + "\n" for line in lines)
        reader = csv.reader(unpadded, delimiter=self.separator, skipinitialspace=True, strict=strict)
        start = 0
        try:
            for row in reader:
                if strict and reader.line_num > start + 1 and self._swallows_a_row(lines[start : reader.line_num], row):
                    raise csv.Error("it takes in the next row")
                yield before + start + 1, row
                start = reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{self.name}, row {before + start + 1}: a quote is not closed where it should be ({error}); "
                "mend the row"
            ) from None

    def _words(self, line: str) -> list[str]:
        if _ONLY_NUMBERS.fullmatch(line):
            return line.split()
        return [cell.strip('"') for cell in (_WORD_OR_STAMP if self.whole_stamps else _WORD).findall(line)]

    def _cuts_out_values(self, lines: Sequence[str]) -> bool:
        rows = (row for line in lines for _, row in self.rows([line], strict=False) if len(row) > 1)
        return 2 * sum(any(kind_of(cell) in VALUES for cell in row[:_CELLS_JUDGED]) for row in rows) > len(lines)

    def _swallows_a_row(self, lines: Sequence[str], row: list[str]) -> bool:
        """A comment may run over a line's end, but two stray quotes join lines that are each a full row."""
        return len(row) > 1 and all(line.count(self.separator) >= len(row) - 1 for line in lines)


def _is_one_value(line: str) -> bool:
    several_numbers = _ONLY_NUMBERS.fullmatch(line) and re.search(r"[, ]", line.strip())
    return not several_numbers and kind_of(line.strip('"')) in VALUES


def _is_one_word(word: str) -> bool:
    return "," not in word or re.fullmatch(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?", word) is not None
