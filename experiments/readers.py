"""Writes a column of every type with thetaflow, and reads it back with each Parquet reader that is installed.

    pip install pyarrow duckdb polars==1.36.1 fastparquet pyspark   # any that are missing are left out; Spark needs Java
    python experiments/readers.py

A reader must give the values that went in. Where it has no such type, it must do with thetaflow's file exactly what it
does with the one that pyarrow wrote. Anything else is a fault, and the exit code is 1.
"""

import datetime as dt
import decimal
import importlib
import importlib.metadata
import math
import os
import random
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from harness import thetaflow

# Several pages and a last block of one value.
ROWS = 2 * 8192 + 129
EPOCH = dt.datetime(1970, 1, 1)

Reader = Callable[[Path], list[Any]]

pa = importlib.import_module("pyarrow")
pq = importlib.import_module("pyarrow.parquet")


def columns() -> dict[str, Any]:
    """Arrow arrays by name. Integers come with gaps of every width, since packed differences depend on that."""
    rng = random.Random(1)

    def array(kind: object, value: Callable[[], object], nulls: float = 0.1) -> object:
        return pa.array([None if rng.random() < nulls else value() for _ in range(ROWS)], kind)

    def between(low: int, high: int) -> Callable[[], int]:
        return lambda: rng.randint(low, high)

    def decimals(digits: int, scale: int) -> Callable[[], decimal.Decimal]:
        return lambda: decimal.Decimal(f"{rng.randint(1 - 10**digits, 10**digits - 1)}e-{scale}")

    found: dict[str, object] = {}
    for bits in (8, 16, 32, 64):
        found[f"int{bits}"] = array(f"int{bits}", between(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1), nulls=0)
        found[f"uint{bits}"] = array(f"uint{bits}", between(0, 2**bits - 1), nulls=0)
    for bits in (0, 1, 13, 26, 27, 28, 29, 30, 33, 50):
        found[f"int64, gaps of {bits} bits"] = array("int64", between(2**51, 2**51 + 2**bits - 1))
    found["uint32, narrow"] = array("uint32", between(2**32 - 1000, 2**32 - 1))
    found["int64, all NULL"] = array("int64", between(0, 1), nulls=1)
    for unit, ticks in (("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9)):
        start = 1_700_000_000 * ticks
        found[f"timestamp[{unit}]"] = array(pa.timestamp(unit), between(start, start + 10**8 * ticks))
    found["timestamp[ms], narrow"] = array(pa.timestamp("ms"), between(17 * 10**11, 17 * 10**11 + 10**5))
    found["timestamp[us, UTC]"] = array(pa.timestamp("us", "UTC"), between(0, 17 * 10**14))
    for digits, scale in ((9, 2), (18, 4), (38, 10)):
        found[f"decimal({digits},{scale})"] = array(pa.decimal128(digits, scale), decimals(digits, scale))
    pair = pa.struct([("n", pa.int64()), ("word", pa.string())])
    return found | {
        "bool": array("bool", lambda: rng.random() < 0.5),
        "float": array("float32", rng.random),
        "double": array("float64", lambda: rng.choice([rng.gauss(0, 1e9), math.inf, -0.0])),
        "double with NaN": array("float64", lambda: rng.choice([rng.random(), math.nan]), nulls=0),
        "text": array("string", lambda: rng.choice(["", "é", str(rng.random())])),
        "date": array("date32", between(-20_000, 40_000)),
        "time": array(pa.time64("us"), between(0, 86_399_999_999)),
        "duration": array(pa.duration("us"), between(-(10**12), 10**12)),
        "binary": array("binary", lambda: rng.randbytes(rng.randint(0, 40))),
        "uuid": pa.ExtensionArray.from_storage(pa.uuid(), array(pa.binary(16), lambda: rng.randbytes(16))),
        "list": array(pa.list_(pa.int64()), lambda: [rng.randint(0, 9) for _ in range(rng.randint(0, 3))]),
        "struct": array(pair, lambda: {"n": rng.randint(0, 9), "word": rng.choice(["a", None])}),
        "map": array(pa.map_(pa.string(), pa.int64()), lambda: [("k", rng.randint(0, 9))]),
    }


def plain(value: object) -> object:
    """The same for values that mean the same, whichever library made them."""
    if hasattr(value, "asDict"):
        value = value.asDict()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, float) and math.isnan(value):
        return "NaN"
    if isinstance(value, dt.datetime):
        naive = value.astimezone(dt.UTC).replace(tzinfo=None) if value.tzinfo else value
        return (naive - EPOCH) // dt.timedelta(microseconds=1) * 1000 + getattr(value, "nanosecond", 0)
    if isinstance(value, dt.date):
        return plain(dt.datetime.combine(value, dt.time()))
    if isinstance(value, dt.time):
        return dt.datetime.combine(EPOCH, value) - EPOCH
    if isinstance(value, uuid.UUID):
        return value.bytes
    if isinstance(value, dict):
        # Polars gives a map's entries as structs.
        value = list(value.values() if list(value) == ["key", "value"] else value.items())
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def with_pyarrow(module: ModuleType) -> Reader:
    return lambda path: list(pq.read_table(path).column("x").to_pylist())


def with_duckdb(module: ModuleType) -> Reader:
    connection = module.connect(config={"arrow_lossless_conversion": True})

    def read(path: Path) -> list[Any]:
        column = connection.read_parquet(str(path)).to_arrow_table().column("x")
        return list(column.to_pylist())

    return read


def with_polars(module: ModuleType) -> Reader:
    def read(path: Path) -> list[Any]:
        column = module.read_parquet(path)["x"]
        # Its own conversion would drop nanoseconds.
        return list(column.to_arrow().to_pylist() if column.dtype.is_temporal() else column.to_list())

    return read


def with_fastparquet(module: ModuleType) -> Reader:
    def read(path: Path) -> list[Any]:
        frame = module.ParquetFile(str(path)).to_pandas()
        # It gives a struct as a column for each field, and NaN for a float that is NULL.
        return list(frame["x"].tolist() if "x" in frame else frame.to_dict("records"))

    return read


def with_spark(module: ModuleType) -> Reader:
    builder = importlib.import_module("pyspark.sql").SparkSession.builder.master("local[1]")
    spark = builder.config("spark.ui.enabled", "false").config("spark.driver.host", "127.0.0.1").getOrCreate()
    spark.sparkContext.setLogLevel("OFF")
    return lambda path: [row.x for row in spark.read.parquet(str(path)).collect()]


READERS: dict[str, Callable[[ModuleType], Reader]] = {
    "pyarrow": with_pyarrow,
    "duckdb": with_duckdb,
    "polars": with_polars,
    "fastparquet": with_fastparquet,
    "pyspark": with_spark,
}


def installed_readers() -> dict[str, Reader]:
    readers = {}
    for name, make in READERS.items():
        try:
            module = importlib.import_module(name)
        except ImportError:
            print(f"{name} is not installed", file=sys.stderr)
            continue
        readers[f"{name} {importlib.metadata.version(name)}"] = make(module)
    return readers


def outcome(read: Reader, path: Path) -> list[Any] | None:
    """None if the reader refuses the file."""
    try:
        return [plain(value) for value in read(path)]
    except Exception:  # noqa: BLE001 (each reader has errors of its own)
        return None


def verdict(read: Reader, expected: list[Any], theirs: Path, ours: Path) -> str:
    found = outcome(read, ours)
    if found == expected:
        return "right"
    if found != outcome(read, theirs):
        return "FAULT"
    return "refused, as is pyarrow's" if found is None else "as from pyarrow's"


def main() -> int:
    os.environ["TZ"] = "UTC"
    time.tzset()
    readers = installed_readers()
    print(f"| Column | {' | '.join(readers)} |\n|{'---|' * (1 + len(readers))}")
    faults = 0
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, array) in enumerate(columns().items()):
            source, theirs, ours = (Path(folder, f"{number}{end}") for end in (".arrow", "a.parquet", "b.parquet"))
            table = pa.table({"x": array})
            with pa.ipc.new_file(source, table.schema) as writer:
                writer.write(table)
            pq.write_table(table, theirs)
            thetaflow("run", "SELECT x FROM t", "--table", f"t={source}", "--workers", "1", "--output", ours)
            expected = [plain(value) for value in array.to_pylist()]
            verdicts = [verdict(read, expected, theirs, ours) for read in readers.values()]
            faults += verdicts.count("FAULT")
            print(f"| {name} | {' | '.join(verdicts)} |", flush=True)
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
