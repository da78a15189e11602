"""Table formats that keep replaced Parquet files on disk: Delta Lake is read by its log, and the others are named."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote, urlsplit

import pyarrow as pa

from ope.findings import InputError, listing, quoted
from ope.tables.arrow import open_parquet

_LOG = "_delta_log"
_EXPORT = "Export its current rows as plain Parquet, with the program that wrote it"
_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")
_ACTIONS = ("add", "metaData", "protocol", "sidecar")
_NEWEST_READER = 3
# Each of these either leaves the data files as plain Parquet, or is refused below where it is in use.
_KNOWN_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
}
_PARTITION_TYPES = {
    **dict.fromkeys(("byte", "short", "integer", "long"), pa.int64()),
    **dict.fromkeys(("float", "double", "decimal"), pa.float64()),
    "boolean": pa.bool_(),
    "date": pa.date32(),
}


@dataclass(frozen=True)
class Snapshot:
    """A Delta table at its latest version."""

    version: int
    files: dict[Path, dict[str, str | None]]  # each current file, with its partition values
    partition_types: dict[str, pa.DataType]


@dataclass
class _State:
    added: dict[str, Any] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)
    protocol: dict[str, Any] = field(default_factory=dict)

    def apply(self, actions: list[dict[str, Any]]) -> None:
        """One commit, whose lines come in any order, and which may remove a file and add it again."""
        for action in actions:
            if removed := action.get("remove"):
                self.added.pop(unquote(removed["path"]), None)
        for action in actions:
            if action.get("sidecar"):
                _refuse("has a V2 checkpoint with sidecar files, which ope does not read")
            if added := action.get("add"):
                self.added[unquote(added["path"])] = added
            self.metadata = action.get("metaData") or self.metadata
            self.protocol = action.get("protocol") or self.protocol


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"it is a Delta Lake table that {reason}. {_EXPORT}")


def _latest_checkpoint(log: Path) -> tuple[int, list[Path]]:
    """Its version and its files, or -1. One with a part missing was never finished."""
    found: dict[tuple[int, int], list[Path]] = {}
    for file in log.iterdir():
        if match := _CHECKPOINT.fullmatch(file.name):
            found.setdefault((int(match[1]), int(match[2] or 1)), []).append(file)
    whole = [(version, files) for (version, parts), files in found.items() if len(files) == parts]
    return max(whole, default=(-1, []))


def _checkpoint_actions(files: list[Path]) -> Iterator[dict[str, Any]]:
    for file in files:
        with open_parquet(file) as stored:
            names = [name for name in stored.schema_arrow.names if name in _ACTIONS]
            yield from stored.read(names).to_pylist()


def _replay(log: Path) -> tuple[int, _State]:
    start, checkpoint = _latest_checkpoint(log)
    commits = {int(file.stem): file for file in log.iterdir() if _COMMIT.fullmatch(file.name)}
    latest, state = max([start, 0, *commits]), _State()
    state.apply(list(_checkpoint_actions(checkpoint)))
    for version in range(start + 1, latest + 1):
        if version not in commits:
            if any(".checkpoint." in file.name and "-" in file.name for file in log.glob(f"{'[0-9]' * 20}.*")):
                _refuse("has a V2 checkpoint, which ope does not read")
            _refuse(f"lacks version {version} in its {_LOG}, so its current files are not known")
        lines = commits[version].read_bytes().splitlines()
        state.apply([json.loads(line) for line in lines if line.strip()])
    return latest, state


def _check_readable(state: _State) -> None:
    if any(added.get("deletionVector") for added in state.added.values()):
        _refuse("has deletion vectors, so its files still hold rows that were deleted")
    if dict(state.metadata.get("configuration") or {}).get("delta.columnMapping.mode", "none") != "none":
        _refuse("uses column mapping, so its files do not have the columns' names")
    if features := set(state.protocol.get("readerFeatures") or ()) - _KNOWN_FEATURES:
        _refuse(f"needs {listing(sorted(features))}, which ope does not read")
    if (reader := state.protocol.get("minReaderVersion") or 1) > _NEWEST_READER:
        _refuse(f"needs a reader of version {reader}")


def _data_file(root: Path, name: str) -> Path:
    if urlsplit(name).scheme or name.startswith("/") or ".." in Path(name).parts:
        _refuse("keeps files outside its folder, as a shallow clone does")
    if not (root / name).is_file():
        raise InputError(f"it is a Delta Lake table whose current file {quoted(name)} is absent. Copy the whole folder")
    return root / name


def _snapshot(root: Path, folder: Path) -> Snapshot:
    version, state = _replay(root / _LOG)
    _check_readable(state)
    files = {
        # An empty partition value stands for a missing one.
        _data_file(root, name): {key: value or None for key, value in dict(added.get("partitionValues") or {}).items()}
        for name, added in sorted(state.added.items())
        if root == folder or (root / name).is_relative_to(folder)
    }
    if not files:
        raise InputError("it is a Delta Lake table with no current rows. Check that it is the right table")
    types = {
        column["name"]: _PARTITION_TYPES.get(str(column["type"]).partition("(")[0], pa.string())
        for column in json.loads(state.metadata.get("schemaString") or "{}").get("fields", ())
    }
    return Snapshot(version, files, types)


def _versioned_format(folder: Path) -> str | None:
    if (folder / _LOG).is_dir():
        return "Delta Lake"
    if (folder / ".hoodie").is_dir():
        return "Hudi"
    return "Iceberg" if any(folder.glob("metadata/*.metadata.json*")) else None


def current_files(folder: Path) -> Snapshot | None:
    """None for a plain folder. `folder` is absolute, and may be a whole table or one of its partitions."""
    for root in (folder, *folder.parents):
        if (kind := _versioned_format(root)) == "Delta Lake":
            try:
                return _snapshot(root, folder)
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError, OSError, pa.ArrowException) as error:
                _refuse(f"has a {_LOG} that cannot be read ({str(error)[:200]})")
        if kind:
            raise InputError(f"it is an Apache {kind} table, whose folder also holds replaced rows. {_EXPORT}")
        is_part_of_table = "=" in root.name or root.name == "data" or (root / ".hoodie_partition_metadata").exists()
        if not is_part_of_table:
            break
    for inner in sorted(each for each in folder.rglob("*") if each.is_dir()):
        if kind := _versioned_format(inner):
            raise InputError(
                f"it holds the {kind} table {quoted(str(inner.relative_to(folder)))}, whose folder also has "
                "replaced rows. Give one table's own folder"
            )
    return None
