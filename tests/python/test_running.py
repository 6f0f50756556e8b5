"""Stopping a query, and running several at once."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest

import thetaflow

ENDLESS = "SELECT * FROM range(1000000000000)"
needs_proc = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="it counts threads in /proc")


def workers():
    names = []
    for thread in Path("/proc/self/task").iterdir():
        try:
            names.append((thread / "comm").read_text())
        except OSError:
            continue
    return sum(name.startswith("timely") for name in names)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@needs_proc
@pytest.mark.parametrize("how", ["collect", "write", "batches"])
def test_ctrl_c_stops_a_query_and_the_session_goes_on(how, tmp_path):
    # A shell starts its background jobs with Ctrl-C ignored, and the query would then run for ever.
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    session = thetaflow.Session(workers=2)
    result = session.sql(f"{ENDLESS} WHERE range % 7 = 8")
    runs = {
        "collect": result.to_polars,
        "write": lambda: result.write(tmp_path / "out.csv"),
        "batches": lambda: next(result.batches()),
    }

    def interrupt():
        # This thread runs only if the query has released the GIL.
        wait_until(lambda: workers() == 2)
        os.kill(os.getpid(), signal.SIGINT)

    wait_until(lambda: workers() == 0)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        runs[how]()
    wait_until(lambda: workers() == 0)
    assert list(tmp_path.iterdir()) == []
    assert session.sql("SELECT 1").to_polars().item() == 1


def arrow_reader(result):
    # This is `from_stream`, which the oldest pyarrow lacks.
    return pa.RecordBatchReader._import_from_c_capsule(result.__arrow_c_stream__())


@needs_proc
@pytest.mark.parametrize("start", [thetaflow.Result.batches, arrow_reader])
def test_dropping_a_half_read_stream_stops_its_workers(start):
    result = thetaflow.sql(ENDLESS)
    batches = start(result)
    assert next(batches).num_rows > 0
    assert workers() > 0
    del batches
    wait_until(lambda: workers() == 0)
    assert result.report is None


def test_batches_give_all_the_rows_and_then_the_report():
    result = thetaflow.sql("SELECT range AS i FROM range(100000) ORDER BY i DESC")
    batches = list(result.batches())
    assert len(batches) > 1
    assert pl.concat(batch.to_polars() for batch in batches)["i"].to_list() == list(reversed(range(100000)))
    assert batches[0].to_arrow().num_rows == len(batches[0].to_pandas()) == len(pl.DataFrame(batches[0]))
    assert result.report.rows == 100000


def test_several_threads_query_one_session():
    session = thetaflow.Session(workers=2).register("t", pa.table({"x": range(1000)}).to_reader(max_chunksize=10))

    def pairs(width):
        sql = f"SELECT count(*) FROM t a JOIN t b ON b.x > a.x AND b.x <= a.x + {width}"
        return session.sql(sql).to_polars().item()

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(pairs, range(12))) == [sum(1000 - d for d in range(1, w + 1)) for w in range(12)]
