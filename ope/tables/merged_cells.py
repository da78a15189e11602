"""The header and rows of a sheet, read as its merged cells show them."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from ope.findings import count, quoted
from ope.tables import layout
from ope.tables.layout import HEAD, Row
from ope.tables.reading import Reading
from ope.tables.sheet_marks import Cell, Merge

# A cell merged down more rows than this is among the data.
MAX_HEADER_ROWS = 4


class Sheet:
    """The rows that are not blank, by their number in the sheet, with merged cells filled downwards."""

    def __init__(self, grid: list[list[str]], merges: Sequence[Merge], reading: Reading) -> None:
        self.reading = reading
        self.rows = {n: row for n, row in enumerate(grid) if n >= (reading.skip_rows or 0) and not layout.is_blank(row)}
        self.merges: dict[int, list[Merge]] = defaultdict(list)  # by each row that they cover
        self.copied: list[Cell] = []
        for merge in merges:
            if merge.top < len(grid) and merge.left < len(grid[0]) and grid[merge.top][merge.left].strip():
                self._fill(merge, grid)

    def _fill(self, merge: Merge, grid: list[list[str]]) -> None:
        # A blank row stays blank: it is only the lower half of a tall one.
        for row in filter(self.rows.__contains__, range(merge.top, min(merge.bottom + 1, len(grid)))):
            self.merges[row].append(merge)
            if not grid[row][merge.left].strip():
                grid[row][merge.left] = grid[merge.top][merge.left]
                self.copied.append(Cell(row, merge.left))

    def _across(self, row: int) -> list[Merge]:
        return [merge for merge in self.merges[row] if merge.right > merge.left]

    def _filled(self, row: int) -> set[int]:
        return {column for column, cell in enumerate(self.rows[row]) if cell.strip()}

    def _joined(self, upper: int) -> bool:
        """Whether a cell is merged from this row into the next."""
        return any(upper < merge.bottom < merge.top + MAX_HEADER_ROWS for merge in self.merges[upper])

    def _heads_groups(self, upper: int) -> bool:
        """Whether the row above the names gives headings to groups of them, and is not a title or a note."""
        groups, names = self._across(upper), self._filled(upper + 1)
        if not groups or any(merge.left <= min(names) and merge.right >= max(names) for merge in groups):
            return False
        if len({self.rows[upper + 1][column] for column in names}) < len(names):
            return True  # The names need their headings to be told apart.
        over_one_name = (self._filled(upper) - {merge.left for merge in groups}) & names
        return not over_one_name and self._filled(upper) != {min(names)}

    def _divides_groups(self, lower: int) -> bool:
        """Whether the row under merged names gives a name to each of their columns."""
        grouped = {column for merge in self._across(lower - 1) for column in range(merge.left, merge.right + 1)}
        if not grouped or not grouped <= self._filled(lower):
            return False
        single = self._filled(lower - 1) - grouped
        below = [self.rows[row] for row in range(lower + 1, lower + HEAD) if row in self.rows]
        return bool(single and not single & self._filled(lower)) or layout.is_units(self.rows[lower], below)

    def _header_rows(self, found: int) -> range:
        top = bottom = found
        while bottom - top + 1 < MAX_HEADER_ROWS:
            if bottom + 1 in self.rows and (self._joined(bottom) or self._divides_groups(bottom + 1)):
                bottom += 1
            elif top - 1 in self.rows and (self._joined(top - 1) or self._heads_groups(top - 1)):
                top -= 1
            else:
                break
        return range(top, bottom + 1)

    def _names(self, header: range) -> Row:
        if len(header) == 1:
            return self.rows[header.start]
        levels = [list(self.rows[row]) for row in header]
        for row, level in zip(header, levels, strict=True):
            for merge in self._across(row):
                for column in range(merge.left, min(merge.right + 1, len(level))):
                    level[column] = level[merge.left]
        self.reading.note(
            "merged_header",
            "info",
            f"The column names stand on {len(header)} rows with merged cells, and were joined from the top down.",
            "To use only the lowest row, give --skip-rows.",
        )
        return [" ".join(dict.fromkeys(filter(str.strip, parts))) for parts in zip(*levels, strict=True)]

    def _without_headings(self, body: list[int], names: Row) -> list[int]:
        """A line merged across the whole table is a heading or a note."""
        named = [column for column, name in enumerate(names) if name.strip()]
        headings = {
            row
            for row in body
            for merge in self._across(row)
            if merge.left <= named[0] < named[-1] <= merge.right and len(self._filled(row)) == 1
        }
        if headings:
            self.reading.note(
                "heading_rows",
                "warning",
                f"Lines merged across the whole table were left out as headings or notes ({len(headings):,} in all).",
                "If they say which group the rows below belong to, put that in a column.",
            )
        return [row for row in body if row not in headings]

    def _note_merges(self, body: list[int], names: Row) -> None:
        kept = set(body)
        down = Counter(cell.column for cell in self.copied if cell.row in kept)
        across = Counter(
            column
            for row in body
            for merge in self._across(row)
            for column in range(merge.left + 1, min(merge.right + 1, len(names)))
            if not self.rows[row][column].strip()
        )
        for column in sorted(down | across):
            name = layout.column_name(names[column], column + 1)
            if down[column]:
                message = f"In column {quoted(name)}, {count(down[column])} merged cells took the value above them."
                self.reading.note("merged_cells", "info", message, column=name)
            if across[column]:
                self.reading.note(
                    "merged_across",
                    "warning",
                    f"In column {quoted(name)}, {count(across[column])} cells are merged with the column to "
                    "their left, and were read as missing.",
                    "If the value holds for both columns, unmerge the cells and write it in each.",
                    name,
                )

    def table(self) -> tuple[Row, list[Row]]:
        """The column names, and the rows under them."""
        numbers = list(self.rows)
        header = self._header_rows(numbers[layout.names_position(list(self.rows.values()), self.reading)])
        layout.note_titles(numbers.index(header.start), self.reading)
        names = self._names(header)
        body = self._without_headings([row for row in numbers if row >= header.stop], names)
        self._note_merges(body, names)
        return names, [self.rows[row] for row in body]
