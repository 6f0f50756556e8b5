"""Times thetaflow, DuckDB and Polars on the same files and SQL, checks the answers, and writes results/comparison.

pip install -r experiments/requirements.txt && cargo build --release && python experiments/compare.py
"""

import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import duckdb

from harness import DATA, WORKERS, Tables, generated, machine, markdown, query, run, save, three, tpch

REPEATS = 3
# A peer's first run gets this long. One that takes over SLOW_SECONDS is not repeated.
TIMEOUT_SECONDS = 20
SLOW_SECONDS = 3
PEERS = ["DuckDB", "Polars"]


def clicks(rows: int) -> Path:
    """A month's log in the order of time, with long text keys. A peer writes it, as it would a user's."""
    path = DATA / f"clicks-{rows}.parquet"
    if not path.exists():
        duckdb.connect().from_query(
            f"""SELECT TIMESTAMP '2026-01-01' + to_microseconds(id * {30 * 86_400_000_000 // rows}) AS ts,
            md5((a % 100000)::TEXT) AS visitor, '/shop/products/item-' || b % 20000 AS page,
            CASE WHEN c % 100 < 3 THEN 'buy' WHEN c % 100 < 15 THEN 'cart' ELSE 'view' END AS kind
            FROM {literal(generated("uniform", rows))} ORDER BY id"""
        ).write_parquet(str(path))
    return path


def workloads() -> Iterator[tuple[str, Tables, str]]:
    yield (
        "Three connecting flights, 100k rows",
        {"f": generated("flights", 100_000)},
        """SELECT a.no AS x, b.no AS y, c.no AS z FROM f a
        JOIN f b ON b.src = a.dst AND b.dep > a.arr + INTERVAL '1 hour' AND b.dep < a.arr + INTERVAL '4 hours'
        JOIN f c ON c.src = b.dst AND c.dep > b.arr + INTERVAL '1 hour' AND c.dep < b.arr + INTERVAL '4 hours'""",
    )
    yield (
        "Chain of bands, 3 x 1M",
        three("uniform", 1_000_000),
        """SELECT r.id AS x, s.id AS y, t.id AS z FROM r
        JOIN s ON s.a >= r.a AND s.a <= r.a + 14 JOIN t ON t.a >= s.a AND t.a <= s.a + 14""",
    )
    yield (
        "Skewed ticks in windows, 3 x 60k",
        three("ticks", 60_000),
        """SELECT r.id AS x, s.id AS y, t.id AS z FROM r
        JOIN s ON s.sym = r.sym AND s.ts >= r.ts AND s.ts <= r.ts + 10000 AND s.price < r.price
        JOIN t ON t.sym = s.sym AND t.ts >= s.ts AND t.ts <= s.ts + 10000""",
    )
    yield (
        "Points near points, 2 x 300k",
        three("uniform", 300_000),
        """SELECT r.id AS x, s.id AS y FROM r
        JOIN s ON s.a >= r.a - 2500 AND s.a <= r.a + 2500 AND s.b >= r.b - 2500 AND s.b <= r.b + 2500""",
    )
    yield (
        "Within a radius, 2 x 20k",
        three("uniform", 20_000),
        "SELECT r.id AS x, s.id AS y FROM r JOIN s ON sqrt(power(r.a - s.a, 2) + power(r.b - s.b, 2)) < 2000",
    )
    yield (
        "As-of join, 2 x 3M ticks",
        three("ticks", 3_000_000),
        "SELECT r.id AS x, s.ts AS quoted FROM r ASOF JOIN s ON s.sym = r.sym AND s.ts <= r.ts",
    )
    yield (
        "Views before a purchase, a log of 3M",
        {"clicks": clicks(3_000_000)},
        """SELECT v.page, count(*) AS n FROM clicks b
        JOIN clicks v ON v.visitor = b.visitor AND v.ts >= b.ts - INTERVAL '1 day' AND v.ts <= b.ts
        WHERE b.kind = 'buy' AND v.kind = 'view' GROUP BY v.page""",
    )
    yield (
        "The paper's Q1, counted, 15k",
        {"calls": generated("mobile", 15_000)},
        """SELECT c.id, count(*) AS n FROM calls a JOIN calls b ON a.bt <= b.bt AND a.l >= b.l
        JOIN calls c ON b.bsc = c.bsc AND b.d = c.d GROUP BY c.id""",
    )
    yield (
        "TPC-H Q17 with inequalities, scale 1",
        tpch("part", "lineitem"),
        """SELECT count(*) AS n, sum(a.l_extendedprice) AS revenue FROM part JOIN lineitem a ON a.l_partkey = p_partkey
        JOIN lineitem b ON b.l_partkey = p_partkey AND 5 * a.l_quantity <= b.l_quantity AND a.l_shipdate <= b.l_shipdate
        WHERE p_brand = 'Brand#23'""",
    )
    yield "TPC-H Q21 with inequalities, scale 1", tpch("supplier", "nation", "orders", "lineitem"), query("tpch_q21")
    yield (
        "No index applies, 2 x 10k",
        three("uniform", 10_000),
        "SELECT r.id AS x, s.id AS y FROM r JOIN s ON (r.a * s.b) % 10007 = 1",
    )
    yield (
        "No join: GROUP BY, 6M rows",
        tpch("lineitem"),
        "SELECT l_shipmode, l_returnflag, sum(l_quantity) AS total FROM lineitem GROUP BY l_shipmode, l_returnflag",
    )
    yield (
        "No join: filter a CSV file, 1M rows",
        {"f": generated("flights", 1_000_000, extension="csv")},
        "SELECT no, dep FROM f WHERE src = 'HKG'",
    )


def run_peer(peer: str, sql: str, tables: Tables, output: Path, answer: Connection) -> None:
    """In a process of its own. Its start-up is not timed, though thetaflow's is."""
    if peer == "DuckDB":
        database = duckdb.connect(config={"threads": WORKERS})
        started = time.perf_counter()
        for name, path in tables.items():
            database.from_query(f"FROM {literal(path)}").create_view(name)
        database.sql(sql).write_parquet(str(output))
    else:
        os.environ["POLARS_MAX_THREADS"] = str(WORKERS)
        import polars

        started = time.perf_counter()
        frames = {
            name: polars.scan_csv(path, try_parse_dates=True) if path.suffix == ".csv" else polars.scan_parquet(path)
            for name, path in tables.items()
        }
        polars.SQLContext(frames).execute(sql, eager=False).sink_parquet(output)
    answer.send(time.perf_counter() - started)


def time_peer(peer: str, sql: str, tables: Tables, output: Path) -> float | str:
    """Its seconds, or why it has none."""
    context = multiprocessing.get_context("spawn")
    answers, answer = context.Pipe(duplex=False)
    process = context.Process(target=run_peer, args=(peer, sql, tables, output, answer))
    process.start()
    answer.close()
    try:
        return float(answers.recv()) if answers.poll(TIMEOUT_SECONDS) else f"over {TIMEOUT_SECONDS} s"
    except EOFError:
        return "failed"
    finally:
        process.kill()
        process.join()


def literal(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def differences(ours: Path, theirs: Path) -> int:
    a, b = f"FROM {literal(ours)}", f"FROM {literal(theirs)}"
    return len(duckdb.execute(f"({a} EXCEPT ALL {b}) UNION ALL ({b} EXCEPT ALL {a})").fetchall())


def compare(name: str, tables: Tables, sql: str) -> tuple[int, dict[str, list[float] | str]]:
    times: dict[str, list[float] | str] = {}
    with tempfile.TemporaryDirectory() as scratch:
        ours, theirs = Path(scratch) / "ours.parquet", Path(scratch) / "theirs.parquet"
        runs = [run(sql, tables, output=ours) for _ in range(REPEATS)]
        times["thetaflow"] = [one.seconds for one in runs]
        for peer in PEERS:
            first = time_peer(peer, sql, tables, theirs)
            if isinstance(first, str):
                times[peer] = first
                continue
            if differences(ours, theirs):
                sys.exit(f"{name}: {peer} gives other rows")
            more = [time_peer(peer, sql, tables, theirs) for _ in range(REPEATS - 1) if first < SLOW_SECONDS]
            times[peer] = [first, *(seconds for seconds in more if isinstance(seconds, float))]
    if all(isinstance(times[peer], str) for peer in PEERS):
        sys.exit(f"{name}: no peer finished, so the answer is unchecked")
    return runs[0].report["rows"], times


def main() -> None:
    import polars

    rows, samples = [], {}
    for name, tables, sql in workloads():
        count, times = compare(name, tables, sql)
        medians = {engine: t if isinstance(t, str) else statistics.median(t) for engine, t in times.items()}
        ours, *theirs = (median for median in medians.values() if isinstance(median, float))
        cells = [median if isinstance(median, str) else f"{median:.2f} s" for median in medians.values()]
        rows.append([name, f"{count:,}", *cells, f"{min(theirs) / ours:.1f}"])
        samples[name] = {"rows": count, "seconds": times}
        print(rows[-1], file=sys.stderr)
    method = (
        f"{machine()}, DuckDB {duckdb.__version__}, Polars {polars.__version__}; {WORKERS} threads each, Parquet out. "
        f"Medians of {REPEATS} runs, or one run of a peer that takes over {SLOW_SECONDS} s. "
        "Every engine that finished gave the same rows."
    )
    table = markdown(["Query", "Rows out", "thetaflow", *PEERS, "Speed-up over the faster"], rows)
    save("comparison", f"# Comparison\n\n{method}\n\n{table}", samples)


if __name__ == "__main__":
    main()
