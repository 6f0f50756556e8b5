"""What the benchmark scripts share: generated tables, timed runs of thetaflow, and result files."""

import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parent.parent
BINARY = Path(os.environ.get("THETAFLOW", PROJECT / "target/release/thetaflow"))
DATA = PROJECT / "data"
WORKERS = 2

Tables = dict[str, Path]


def thetaflow(*arguments: str | Path) -> str:
    """Runs with the built-in cost constants, whatever profile the user has saved."""
    environment = {**os.environ, "THETAFLOW_PROFILE": str(DATA / "no-profile.toml")}
    return subprocess.run([BINARY, *arguments], check=True, stdout=subprocess.PIPE, text=True, env=environment).stdout


def generated(data_set: str, rows: int, seed: int = 1, extension: str = "parquet") -> Path:
    path = DATA / f"{data_set}-{rows}-seed{seed}.{extension}"
    if not path.exists():
        DATA.mkdir(exist_ok=True)
        thetaflow("generate", data_set, "--rows", str(rows), "--seed", str(seed), "--output", path)
    return path


def three(data_set: str, rows: int) -> Tables:
    return {name: generated(data_set, rows, seed) for seed, name in enumerate("rst", 1)}


def tpch(*names: str) -> Tables:
    folder = DATA / "tpch-1"
    if not (folder / "lineitem.parquet").exists():
        thetaflow("generate", "tpch", "--scale", "1", "--output", folder)
    return {name: folder / f"{name}.parquet" for name in names}


def query(name: str) -> str:
    return (PROJECT / f"configs/queries/{name}.sql").read_text()


def table_flags(tables: Tables) -> list[str]:
    return [f"--table={name}={path}" for name, path in tables.items()]


@dataclass
class Run:
    seconds: float
    report: dict[str, Any]

    @property
    def mebibytes(self) -> float:
        return float(max(process["peak_memory_bytes"] for process in self.report["processes"]) / 2**20)


def run(sql: str, tables: Tables, flags: Sequence[str] = (), output: Path | None = None) -> Run:
    """Times the whole process."""
    with tempfile.TemporaryDirectory() as scratch:
        report, result = Path(scratch) / "report.json", output or Path(scratch) / "result.parquet"
        workers = [] if "--workers" in flags else ["--workers", str(WORKERS)]
        started = time.perf_counter()
        thetaflow("run", sql, *table_flags(tables), *workers, *flags, "--output", result, "--report", report)
        return Run(time.perf_counter() - started, json.loads(report.read_text()))


def interleaved(variants: Sequence[tuple[str, Tables, Sequence[str]]], repeats: int = 5) -> list[list[Run]]:
    """Takes turns between the variants, so that a slow spell of the machine hits all alike."""
    rounds = [[run(*variant) for variant in variants] for _ in range(repeats)]
    return [list(runs) for runs in zip(*rounds, strict=True)]


def median_seconds(runs: Iterable[Run]) -> float:
    return statistics.median(one.seconds for one in runs)


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    model = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "a processor")
    return f"{thetaflow('--version').strip()} on {model} with {os.cpu_count()} cores"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def save(name: str, summary: str, samples: object) -> None:
    folder = PROJECT / "results" / name
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "summary.md").write_text(summary)
    (folder / "samples.json").write_text(json.dumps({"version": 1, "samples": samples}) + "\n")
    print(summary)
