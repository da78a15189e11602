"""Delimited text as columns of text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ope.findings import InputError
from ope.tables import layout, subtotals
from ope.tables.columns import TEXT
from ope.tables.layout import HEAD, TAIL, Row
from ope.tables.reading import MAX_CELL, Reading, check_width

NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
# Past this many characters, a regular file is parsed by Arrow.
LARGE = 2_000_000


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip(" \t\n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _sniff(text: str) -> str:
    """The separator that gives most lines the same number of cells. Commas and spaces also occur inside cells."""
    lines = [line + "\n" for line in text[:MAX_CELL].split("\n")[:HEAD] if line.strip()]

    def regularity(separator: str) -> float:
        widths = [len(row) for row in _reader(lines, separator, strict=False)]
        common = Counter(width for width in widths if width > 1).most_common(1)
        return common[0][1] / len(widths) * (0.6 if separator == " " else 1) if common else 0

    best = max(NAMES, key=regularity)
    return best if regularity(best) > (0.45 if best == " " else 0) else ","


def _swallows_rows(row: Row, separator: str) -> bool:
    """Whether two stray quotes have joined lines that each look like a whole row."""
    lines = [line.split(separator) for line in separator.join(row).split("\n")]
    if len(row) < 3 or any(len(line) != len(row) for line in lines):
        return False
    return any(all(map(layout.is_number, cells)) for cells in zip(*lines, strict=True))


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader, line = _reader(lines, separator, strict=True), 1
    try:
        for row in reader:
            end = reader.line_num  # type: ignore[attr-defined]
            if end > line and _swallows_rows(row, separator):
                raise csv.Error
            line = end + 1
            if not layout.is_blank(row):
                yield row
    except csv.Error as error:
        if "field limit" in str(error):
            raise InputError(
                f"a cell from line {line} is over {MAX_CELL:,} characters long. Look for an unclosed quote there"
            ) from None
        raise InputError(
            f"the quotes from line {line} do not pair up. Put a cell that holds a quote inside quotes, "
            "and double its own"
        ) from None


def _lines_differ(text: str) -> bool:
    lines = list(filter(None, text.split("\n")))
    return len(set(lines)) == len(lines)


def _by_arrow(text: str, separator: str, header: Row, reading: Reading) -> dict[str, pd.Series] | None:
    """None if the file has anything irregular, which the slower parser will then explain or allow for."""
    quoted = '"' in text
    if separator == " " or not separator.isascii() or (quoted and (text.count('"') % 2 or f'{separator} "' in text)):
        return None
    names = [str(index) for index in range(len(header))]
    wanted = set(reading.selection([" ".join(name.split()) for name in header]))
    kept = [index for index, name in enumerate(header) if " ".join(name.split()) in wanted]
    labelled = subtotals.is_mentioned(text[text.find("\n") :])
    # Subtotals and copies are judged on every column.
    if len(kept) < len(header) and (labelled or not _lines_differ(text)):
        kept = list(range(len(header)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=[names[i] for i in kept]
            ),
        ).slice(1)
    except pa.ArrowInvalid:
        return None
    ends: list[Row] = [
        list(row.values())
        for part in (table.slice(0, HEAD), table.slice(max(len(table) - HEAD, HEAD)))
        for row in part.to_pylist()
    ]
    lengths = [pc.binary_length(pc.utf8_trim(column, " -=")) for column in table.columns]
    trial = Reading()
    if (
        any(map(layout.is_blank, ends))
        or layout.body_of(ends, len(kept), trial) != slice(0, len(ends))
        or pc.min(pc.max_element_wise(*lengths)).as_py() in (0, None)
        or max(pc.max(length).as_py() for length in lengths) > MAX_CELL
        or table.num_rows + 1 < text.count("\n") - TAIL
        or (quoted and table.num_rows < text.rstrip("\n").count("\n"))
    ):
        return None
    reading.unread = "distinct" if len(kept) < len(header) else None
    cells = [pd.Series(column, dtype=TEXT) for column in table.columns]
    return layout.named([header[i] for i in kept], cells, reading, labelled=labelled)


def read_delimited(text: str, reading: Reading) -> dict[str, pd.Series]:
    if "\r" in text:
        text = re.sub("\r\r?\n?", "\n", text)
    if declared := re.match(r'(?i)"?sep=(.)"?[,;\t]*\n', text):
        text = text[declared.end() :]
    if reading.skip_rows:
        text = "".join(text.split("\n", min(reading.skip_rows, len(text)))[reading.skip_rows :])
    separator = reading.separator or (declared[1] if declared and declared[1] != '"' else _sniff(text))
    reading.how |= {"format": "delimited text", "separator": NAMES.get(separator, separator)}
    check_width(text[: text.find("\n") % (len(text) + 1)].count(separator) // (10 if separator == " " else 1))
    rows = _rows((match[0] for match in re.finditer("[^\n]*\n|[^\n]+", text)), separator)
    head = list(islice(rows, HEAD))
    position = layout.names_position(head, reading)
    layout.note_titles(position, reading)
    if (
        len(text) > LARGE
        and not position
        and text[0] != "\n"
        and (table := _by_arrow(text, separator, head[0], reading))
    ):
        return table
    table = layout.from_rows(head[position], [*head[position + 1 :], *rows], reading)
    if any((column.str.len() > MAX_CELL).any() for column in table.values()):
        raise InputError(f"a cell is over {MAX_CELL:,} characters long. Leave long notes out of the export")
    return table
