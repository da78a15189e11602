"""Single files in Arrow's formats: Parquet, Feather and the IPC stream."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.ipc
import pyarrow.parquet

from ope.findings import InputError
from ope.tables.columns import from_arrow
from ope.tables.parsing import parsing
from ope.tables.reading import Reading

# The second form is an encrypted file, whose first four bytes are followed by a length.
PARQUET_MAGIC = rb"PAR1[\x00-\x1f]|PAR[1E][\x00-\xff]{2}\0\0"
_CONTINUATION = b"\xff\xff\xff\xff"
FEATHER_MAGIC = rb"ARROW1\0|FEA1\0|" + _CONTINUATION
_END_OF_STREAM = _CONTINUATION + bytes(4)
_STREAM_BUFFER = 2**20


@contextmanager
def parsing_parquet() -> Iterator[None]:
    """Arrow tells an encrypted file from a damaged one only in the words of its error."""
    with parsing("Parquet"):
        try:
            yield
        except OSError as error:
            if error.errno:
                raise InputError(f"{error.strerror}. Check the path") from error
            if re.search(r"(?i)\b(de|en)crypt", str(error)):
                raise InputError(
                    "it is an encrypted Parquet file, and ope takes no keys. Have whoever holds the key export "
                    "a copy without encryption, or decrypt it in Python and give the table to ope.Log"
                ) from error
            raise


def open_parquet(source: Path | pa.BufferReader, *, streamed: bool = False) -> pyarrow.parquet.ParquetFile:
    # In Arrow's default unit, the INT96 timestamps of Spark, Hive and Impala wrap round outside 1677-2262.
    return pyarrow.parquet.ParquetFile(
        source, coerce_int96_timestamp_unit="us", pre_buffer=False, buffer_size=_STREAM_BUFFER if streamed else 0
    )


def _without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars' categories have unsigned indices and text views, which not every Arrow release gives to pandas."""
    if not pa.types.is_dictionary(column.type):
        return column
    values = pa.large_string() if pa.types.is_string_view(column.type.value_type) else column.type.value_type
    kind = pa.dictionary(pa.int32(), values, column.type.ordered)
    if kind == column.type:
        return column
    chunks = [
        pa.DictionaryArray.from_arrays(
            chunk.indices.cast(pa.int32()), chunk.dictionary.cast(values), ordered=column.type.ordered
        )
        for chunk in column.chunks
    ]
    return pa.chunked_array(chunks, kind)


def as_pandas(table: pa.Table) -> pd.DataFrame:
    return from_arrow(pa.Table.from_arrays(list(map(_without_views, table.columns)), names=table.column_names))


def parquet_bytes(content: bytes, reading: Reading) -> pd.DataFrame:
    """Parquet from standard input or an archive."""
    with parsing_parquet():
        return as_pandas(open_parquet(pa.BufferReader(content)).read())


def _stream(content: bytes) -> pa.Table:
    source = pa.BufferReader(content)
    table = pyarrow.ipc.open_stream(source).read_all()
    # Arrow stops without a word where the bytes end, and at the end of the first of several streams.
    if not content.endswith(_END_OF_STREAM, 0, source.tell()):
        raise InputError("it is an Arrow stream with no end marker, so it may have been cut short. Export it again")
    if content[source.tell() :].strip(b"\0"):
        raise InputError("it has more data after the end of its first Arrow stream. Export it as one stream")
    return table


def feather(content: bytes, reading: Reading) -> pd.DataFrame:
    """A Feather file, which is also called an Arrow IPC file, or an Arrow IPC stream."""
    if content.startswith(_CONTINUATION):
        reading.how["format"] = "Arrow stream"
        with parsing("Arrow stream"):
            return as_pandas(_stream(content))
    with parsing("Feather"):
        return as_pandas(pyarrow.feather.read_table(pa.BufferReader(content)))
