"""A results folder: who may write to it, and how finished replicates are kept."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from estimators import InputError
from estimators.arrays import Bools, Ints
from synthrain.storage import PARTIAL, Contents, write_atomically, write_together
from synthrain.study.experiments.base import Outcome
from synthrain.study.results.manifest import Manifest, StoredScenario
from synthrain.study.results.rows import to_rows

# No file spans two windows of this many replicates, so results are read a window at a time.
WINDOW = 256
_LOCK = ".synthrain.lock"


@contextmanager
def claimed(folder: Path, marker: str = "manifest.json") -> Iterator[None]:
    """Hold a folder that is new, empty or ours (it has the marker) against other runs."""
    is_empty = folder.is_dir() and all(
        path.name == _LOCK or PARTIAL in path.name for path in folder.iterdir()
    )
    if folder.exists() and not is_empty and not (folder / marker).is_file():
        raise InputError(
            f"{folder} exists and holds no such results. Choose a new or empty folder with --out."
        )
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"another run is writing to {folder}. Wait for it, or choose another with --out."
        ) from None
    try:
        for leftover in folder.rglob(f".*{PARTIAL}*"):
            leftover.unlink()
        yield
    finally:
        lock.release()


class Store:
    """The files of one results folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.damaged: set[Path] = set()
        """The files found unreadable so far. Their replicates count as not yet run."""

    def manifest(self) -> Manifest | None:
        path = self.folder / "manifest.json"
        return Manifest.read(path) if path.is_file() else None

    def save_manifest(self, manifest: Manifest, study_toml: str | None = None) -> None:
        files: Contents = {self.folder / "manifest.json": manifest.to_json()}
        if study_toml is not None:
            files[self.folder / "study.toml"] = study_toml
        write_together(files)

    def save(self, scenario: StoredScenario, outcomes: list[Outcome]) -> None:
        rows = to_rows(outcomes)
        rows.insert(2, "key", rows["estimator"].map(scenario.estimators))
        buffer = pa.BufferOutputStream()
        table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1).replace_schema_metadata()
        pq.write_table(table, buffer, compression="zstd", write_page_checksum=True, write_statistics=False)
        folder = self.folder / "replicates" / scenario.key
        name = f"{rows['replicate'].min():09d}-{rows['replicate'].max():09d}-{uuid.uuid4().hex[:8]}.parquet"
        write_atomically(folder / name, buffer.getvalue().to_pybytes())

    def windows(self, scenario: StoredScenario) -> Iterator[pd.DataFrame]:
        """The scenario's current rows, in an order that does not depend on how the work was split."""
        for table, chosen in self._tables(scenario):
            yield table.drop_columns("key").take(chosen).to_pandas(use_threads=False)

    def _tables(self, scenario: StoredScenario) -> Iterator[tuple[pa.Table, Ints]]:
        """For each window, all that its files hold, and the rows that count."""
        files: dict[int, list[Path]] = {}
        for path in self._files(scenario):
            if (first := int(path.name.partition("-")[0])) < scenario.replicates:
                files.setdefault(first // WINDOW, []).append(path)
        for paths in files.values():
            tables = [table for path in paths if (table := self._read(path)) is not None]
            if not tables:
                continue
            table = pa.concat_tables(tables, promote_options="default")
            chosen = _current(table, [len(part) for part in tables], scenario)
            if chosen.size:
                yield table, chosen

    def finished(self, scenario: StoredScenario) -> Bools:
        """``[replicate, estimator]``: what need not be run again."""
        done = np.zeros((scenario.replicates, len(scenario.estimators)), bool)
        position = {name: index for index, name in enumerate(scenario.estimators)}
        for table, chosen in self._tables(scenario):
            is_settled = ~table["retry"].fill_null(True).to_numpy()[chosen]
            settled = table.select(["replicate", "estimator"]).take(chosen[is_settled]).to_pandas()
            done[settled["replicate"].to_numpy(int), settled["estimator"].map(position).to_numpy(int)] = True
        return done

    def extent(self, scenario: StoredScenario) -> int:
        """One more than the highest replicate in the scenario's files, whether or not it is wanted now."""
        return max((int(path.name.split("-")[1]) + 1 for path in self._files(scenario)), default=0)

    def _files(self, scenario: StoredScenario) -> list[Path]:
        return sorted((self.folder / "replicates" / scenario.key).glob("[0-9]*-*.parquet"))

    def _read(self, path: Path) -> pa.Table | None:
        content = path.read_bytes()
        try:
            return pq.ParquetFile(
                pa.BufferReader(content), page_checksum_verification=True, pre_buffer=False
            ).read(use_threads=False)
        except (pa.ArrowException, OSError):
            self.damaged.add(path)
            return None


def _current(table: pa.Table, lengths: list[int], scenario: StoredScenario) -> Ints:
    """The rows that count, by replicate and estimator. The table joins files of those lengths."""
    keys = pa.array(list(scenario.estimators.values()), table["key"].type)
    estimator = pc.index_in(table["key"], keys).fill_null(-1).to_numpy()
    replicate, file = table["replicate"].to_numpy(), np.repeat(np.arange(len(lengths)), lengths)
    rows = np.flatnonzero((estimator >= 0) & (replicate < scenario.replicates))
    outcome = (replicate % WINDOW * len(keys) + estimator)[rows]
    # A replicate that was tried again is stored twice; the first attempt that settled it counts.
    attempt = (table["retry"].fill_null(False).to_numpy() * len(lengths) + file)[rows]
    is_first = pc.equal(table["stratum"], "").to_numpy()[rows]
    best = np.full(WINDOW * len(keys), 2 * len(lengths))
    np.minimum.at(best, outcome[is_first], attempt[is_first])
    kept = best[outcome] % len(lengths) == file[rows]
    return rows[kept][np.argsort(outcome[kept], kind="stable")]
