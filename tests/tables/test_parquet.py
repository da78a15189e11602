"""Parquet and Arrow as Spark, Delta Lake and Polars write them, read whole and streamed."""

import base64
import io
import json
import pickle
from datetime import UTC, date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as encryption
import pytest

import ope
from ope.tables.arrow import feather, parquet_bytes
from ope.tables.parquet import parquet_dataset
from ope.tables.parts import parts_of
from ope.tables.reading import Reading
from tests.helpers import findings, trial

OPEN_ENDED, RECENT = datetime(9999, 12, 31), datetime(2024, 1, 1, 8)


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


def rows_of(path):
    """Read whole, and in parts that have been sent as to a worker. The two must agree."""
    dataset = parquet_dataset(path, Reading())
    names, parts = dataset.schema.names, pickle.loads(pickle.dumps(parts_of(dataset.files, dataset.schema)))
    whole = pa.concat_tables(file.read(dataset.schema, names) for file in dataset.files).to_pydict()
    assert pa.concat_tables(batch for part in parts for _, batch in part.batches(names)).to_pydict() == whole
    assert ope.read_table(path).shape == (len(whole[names[0]]), len(names))
    return whole


def test_spark_timestamps_do_not_wrap(tmp_path):
    written, file = [datetime(2500, 6, 1), datetime(1600, 1, 1), RECENT], tmp_path / "log.parquet"
    pq.write_table(pa.table({"t": written}), file, use_deprecated_int96_timestamps=True, store_schema=False)
    assert rows_of(file) == rows_of(tmp_path) == {"t": written}
    assert parquet_bytes(file.read_bytes(), Reading()).t.tolist() == written


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (pa.array(["A"]), pa.array(["B"]).dictionary_encode(), ["A", "B"]),
        (pa.array(["A"], pa.large_string()), pa.array(["B"]), ["A", "B"]),
        (pa.array([2**24 + 1]), pa.array([2.2], pa.float32()), [2**24 + 1, 2.2]),
        (pa.array([Decimal("1.10")]), pa.array([0.5]), [1.1, 0.5]),
        (pa.array([1], pa.int8()), pa.array([2**60 + 1]), [1, 2**60 + 1]),
        (pa.array([None], pa.float64()), pa.array(["B"]), [None, "B"]),
        (pa.array([None]), pa.array([True]), [None, True]),
        (pa.array([RECENT], pa.timestamp("ns")), pa.array([OPEN_ENDED], pa.timestamp("ms")), [RECENT, OPEN_ENDED]),
        (pa.array([1], pa.timestamp("ns")), pa.array([RECENT]), [pd.Timestamp(1), RECENT]),
        (pa.array([date(2024, 1, 1)]), pa.array([RECENT]), [datetime(2024, 1, 1), RECENT]),
        (
            pa.array([0], pa.timestamp("ms", "Asia/Tokyo")),
            pa.array([0], pa.timestamp("us", "UTC")),
            [datetime(1970, 1, 1, tzinfo=UTC)] * 2,
        ),
    ],
)
def test_parts_of_differing_types_are_joined(tmp_path, first, second, expected):
    write(tmp_path / "1.parquet", v=first)
    write(tmp_path / "2.parquet", v=second)
    assert rows_of(tmp_path) == {"v": expected}


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([1], ["A"], "column 'v', which is int64 in 1.parquet and string in 2.parquet"),
        ([RECENT], [RECENT.replace(tzinfo=UTC)], "column 'v'.* 1.parquet .*UTC.* 2.parquet"),
        ([2**60 + 1], [0.5], "1.parquet: column 'v' is int64"),
    ],
)
def test_a_conflict_names_the_column_and_files(tmp_path, first, second, message):
    write(tmp_path / "1.parquet", v=first)
    write(tmp_path / "2.parquet", v=second)
    with pytest.raises(ope.InputError, match=message):
        ope.read_table(tmp_path)


def test_partitions(tmp_path):
    table = pl.DataFrame({"site": [1, 2], "unit": ["a b/c", "01"], "drug": ["A", "B"]})
    table.cast({"drug": pl.Categorical}).write_parquet(tmp_path / "polars", partition_by=["site", "unit"])
    assert rows_of(tmp_path / "polars") == table.to_dict(as_series=False)
    write(tmp_path / "hive/site=01/n=5/0.parquet", y=[0])
    write(tmp_path / "hive/site=2%2F3/n=__HIVE_DEFAULT_PARTITION__/0.parquet", y=[1])
    assert rows_of(tmp_path / "hive") == {"y": [0, 1], "site": ["01", "2/3"], "n": [5, None]}


def add(path, **more):
    return {"add": {"path": path, **more}}


def commit(folder, version, *actions):
    (folder / "_delta_log").mkdir(exist_ok=True)
    (folder / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def test_delta_from_a_checkpoint_in_two_parts(tmp_path):
    for number, name in enumerate(["gone", "kept", "old", "new file", "uncommitted"]):
        write(tmp_path / "site=7" / f"{name}.parquet", y=[number])
    schema = json.dumps({"fields": [{"name": "site", "type": "string"}]})
    commit(tmp_path, 11, add("site=7/new%20file.parquet"), {"remove": {"path": "site=7/old.parquet"}})
    kind = pa.struct({"path": pa.string(), "partitionValues": pa.map_(pa.string(), pa.string())})
    added = [{"path": f"site=7/{name}.parquet", "partitionValues": [("site", "7")]} for name in ("kept", "old")]
    part = f"_delta_log/{10:020}.checkpoint.{{:010}}.{2:010}.parquet"
    write(tmp_path / part.format(1), add=pa.array(added, kind))
    write(tmp_path / part.format(2), metaData=[{"schemaString": schema}])
    assert rows_of(tmp_path) == rows_of(tmp_path / "site=7") | {"site": ["7", "7"]} == {"y": [1, 3], "site": ["7", "7"]}


@pytest.mark.parametrize(
    ("version", "action", "message"),
    [
        (1, add("0.parquet", deletionVector={"cardinality": 1}), "deletion vectors"),
        (1, {"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        (1, {"protocol": {"minReaderVersion": 3, "readerFeatures": ["catalogManaged"]}}, "catalogManaged"),
        (1, add("../other.parquet"), "outside its folder"),
        (1, add("1.parquet"), "'1.parquet' is absent"),
        (1, {"remove": {"path": "0.parquet"}}, "no current rows"),
        (1, {"add": 5}, "cannot be read"),
        (2, {}, "lacks version 1"),
    ],
)
def test_delta_that_cannot_be_read_rightly(tmp_path, version, action, message):
    write(tmp_path / "0.parquet", y=[0])
    commit(tmp_path, 0, add("0.parquet"))
    commit(tmp_path, version, action)
    with pytest.raises(ope.InputError, match=f"Delta Lake.*{message}"):
        ope.read_table(tmp_path)


@pytest.mark.parametrize("given", [".", "table", "table/data"])
@pytest.mark.parametrize(("marker", "name"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie", "Hudi")])
def test_other_table_formats_are_named(tmp_path, given, marker, name):
    write(tmp_path / "table/data/0.parquet", y=[0])
    (tmp_path / "table" / marker).parent.mkdir()
    (tmp_path / "table" / marker).touch()
    with pytest.raises(ope.InputError, match=name):
        ope.scan_log(tmp_path / given, action="a", reward="y")


def test_findings_on_a_folder_loaded_and_streamed(tmp_path):
    table, roles = trial(), {"action": "a", "reward": "y", "propensity": "p", "context": ["x"]}
    table[:200].astype({"a": "category"}).to_parquet(tmp_path / "0.parquet")
    table[200:].drop(columns="x").to_parquet(tmp_path / "1.parquet")
    table.assign(y=1).to_parquet(tmp_path / "old.parquet")
    commit(tmp_path, 0, add("0.parquet"), add("1.parquet"))
    for log in (ope.Log(ope.read_table(tmp_path), **roles), ope.scan_log(tmp_path, **roles)):
        result = ope.evaluate(log, {"b": "always:B"}, estimators=["wis"], reward_model="mean", n_resamples=50)
        assert result.estimates.value[0] == pytest.approx(table.y[table.a == "B"].mean())
        assert "'x' is not in 1 of" in findings(result)["parts_differ"].message
        assert "2 files" in findings(result)["delta_table"].message


class PlainKeys(encryption.KmsClient):
    def wrap_key(self, key, identifier):
        return base64.b64encode(key)


@pytest.mark.parametrize("plaintext_footer", [False, True])
def test_encryption_is_named(tmp_path, plaintext_footer):
    keys = encryption.EncryptionConfiguration("f", column_keys={"c": ["y"]}, plaintext_footer=plaintext_footer)
    factory = encryption.CryptoFactory(lambda _: PlainKeys())
    properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), keys)
    pq.write_table(pa.table({"y": [0, 1]}), file := tmp_path / "0.parquet", encryption_properties=properties)
    for read in (lambda: ope.read_table(tmp_path), lambda: parquet_bytes(file.read_bytes(), Reading())):
        with pytest.raises(ope.InputError, match="an encrypted Parquet file"):
            read()


def test_arrow_streams():
    sink = io.BytesIO()
    pl.DataFrame({"drug": ["A", "B"]}).cast(pl.Categorical).write_ipc_stream(sink)
    content = sink.getvalue()
    assert feather(content, Reading()).drug.tolist() == ["A", "B"]
    for changed, message in ((content[:-8], "cut short"), (content * 2, "after the end")):
        with pytest.raises(ope.InputError, match=message):
            feather(changed, Reading())
