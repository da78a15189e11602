"""One type for a column that the files of a Parquet folder store in several."""

from collections.abc import Callable, Mapping
from functools import cache

import pyarrow as pa
from pyarrow import types

from ope.findings import InputError, quoted

_UNITS = ("s", "ms", "us", "ns")
_UTC = ("UTC", "Etc/UTC", "+00:00", "Z")


def _is_text(kind: pa.DataType) -> bool:
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


def _is_number(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def _decoded(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if types.is_dictionary(kind) else kind


def time_zones(kinds: set[pa.DataType]) -> set[str | None]:
    zones = {getattr(kind, "tz", None) for kind in kinds if types.is_timestamp(kind) or types.is_date(kind)}
    return {"UTC" if zone in _UTC else zone for zone in zones}


def _promoted(kinds: set[pa.DataType]) -> pa.DataType | None:
    """The type that holds them all, if there is one."""
    if len(kinds) <= 1:
        return next(iter(kinds), pa.null())
    kinds = set(map(_decoded, kinds))
    if all(map(_is_text, kinds)):
        return pa.large_string()
    if all(map(_is_number, kinds)) and any(map(types.is_floating, kinds)):
        return pa.float64()
    if all(types.is_timestamp(kind) or types.is_date(kind) for kind in kinds):
        zones = time_zones(kinds)
        if None in zones and len(zones) > 1:  # A time with no zone could be any instant.
            return None
        unit = max((getattr(kind, "unit", "ms") for kind in kinds), key=_UNITS.index)
        return pa.timestamp(unit, zones.pop() if len(zones) == 1 else "UTC")
    try:
        schemas = [pa.schema({"column": kind}) for kind in sorted(kinds, key=str)]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return None


def _fits(column: pa.ChunkedArray, kind: pa.DataType) -> bool:
    try:
        column.cast(kind)
    except pa.ArrowInvalid:
        return False
    return True


def common_type(name: str, stored: Mapping[str, pa.DataType], read: Callable[[str], pa.ChunkedArray]) -> pa.DataType:
    """`stored` is the column's type in each file. `read` gives a file's values, where the types do not settle it."""
    stored = {file: kind for file, kind in stored.items() if not types.is_null(kind)}
    if _promoted(set(stored.values())) is None:

        @cache
        def has_values(file: str) -> bool:
            column = read(file)
            return bool(column.null_count < len(column))

        # A writer has to guess the type of a column that is empty.
        stored = {file: kind for file, kind in stored.items() if has_values(file)}
    common = _promoted(set(stored.values()))
    if common is None:
        examples = {kind: file for file, kind in reversed(list(stored.items()))}
        found = " and ".join(f"{kind} in {file}" for kind, file in sorted(examples.items(), key=lambda pair: pair[1]))
        raise InputError(f"its files disagree on column {quoted(name)}, which is {found}. Export them with one type")
    if types.is_timestamp(common) and common.unit == "ns":
        coarser = (file for file, kind in stored.items() if getattr(kind, "unit", None) != "ns")
        if not all(_fits(read(file), common) for file in coarser):  # Nanoseconds reach only from 1677 to 2262.
            return pa.timestamp("us", common.tz)
    return pa.large_string() if types.is_string_view(common) else common


def converted(name: str, column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if column.type == kind:
        return column
    if column.null_count == len(column):
        return pa.chunked_array([pa.nulls(len(column), kind)])
    try:
        if kind == pa.float64() and (column.type == pa.float32() or types.is_decimal(column.type)):
            column = column.cast(pa.string())  # By its digits, so that 2.2 is the same number in every file.
        loses_nanoseconds = types.is_timestamp(column.type) and column.type.unit == "ns"
        return column.cast(kind, safe=not loses_nanoseconds)
    except pa.ArrowException as error:
        raise InputError(
            f"column {quoted(name)} is {column.type} here and must be {kind} to join the other files, which would "
            "change its values. Export them with one type"
        ) from error
