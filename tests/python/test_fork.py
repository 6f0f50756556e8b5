"""A forked child shares nothing with its parent's queries, or with its siblings'."""

import bz2
import gzip
import json

import pytest
from processes import run_python

ROWS = 5000
CHILDREN = 4


def as_csv(owner):
    return "owner,n\n" + "".join(f"{owner},{n}\n" for n in range(ROWS))


CONVERTED = {
    "csv.gz": lambda owner: gzip.compress(as_csv(owner).encode()),
    "csv.bz2": lambda owner: bz2.compress(as_csv(owner).encode()),
    "csv": lambda owner: as_csv(owner).encode("utf-16"),
    "json": lambda owner: json.dumps([{"owner": owner, "n": n} for n in range(ROWS)]).encode(),
}


@pytest.mark.parametrize("extension", CONVERTED)
def test_each_child_reads_its_own_converted_file(extension, tmp_path):
    for owner in range(CHILDREN + 1):
        (tmp_path / f"{owner}.{extension}").write_bytes(CONVERTED[extension](owner))
    script = f"""
        import multiprocessing, pyarrow, thetaflow

        def query(owner, sql="SELECT min(owner), max(owner), count(*), sum(n) FROM t"):
            return thetaflow.Session(workers=2).sql(sql, t=f"{{owner}}.{extension}")

        def row(result):
            return tuple(result.to_arrow().to_pylist()[0].values())

        def rows(owner):
            found = set()
            for _ in range(4):
                together.wait(60)
                found.add(row(query(owner)))
            return sorted(found), row(kept)

        # The running query keeps the parent's scratch file open across the fork.
        running = query({CHILDREN}, "FROM t, range(1000000000000)").batches()
        next(running)
        kept = query({CHILDREN})
        before = row(kept)
        fork = multiprocessing.get_context("fork")
        together = fork.Barrier({CHILDREN})
        with fork.Pool({CHILDREN}) as pool:
            print(pool.map_async(rows, range({CHILDREN}), chunksize=1).get(100))
        print(before, row(kept), set(next(running).to_arrow()["owner"].to_pylist()))
    """
    *own, parents = [(owner, owner, ROWS, sum(range(ROWS))) for owner in range(CHILDREN + 1)]
    expected = [str([([row], parents) for row in own]), f"{parents} {parents} {{{CHILDREN}}}"]
    assert run_python(script, cwd=tmp_path).splitlines() == expected


def test_a_child_cannot_go_on_with_its_parents_batches_but_can_run_the_query_again():
    script = """
        import os, signal, sys, pyarrow, thetaflow

        result = thetaflow.sql("FROM t, range(100)", t=pyarrow.table({"x": range(5000)}))
        batches = result.batches()
        first = len(next(batches))
        if os.fork() == 0:
            signal.alarm(60)
            try:
                next(batches)
            except thetaflow.QueryError as error:
                print("forked" in str(error), len(result.to_arrow()))
            sys.exit()
        print(os.wait()[1], first + sum(map(len, batches)))
    """
    assert run_python(script) == "True 500000\n0 500000\n"


def test_a_child_does_not_wait_for_a_stream_that_a_thread_of_its_parent_is_reading():
    script = """
        import os, signal, threading, pyarrow, thetaflow

        has_begun, may_end = threading.Event(), threading.Event()

        def batches():
            has_begun.set()
            may_end.wait(60)
            yield from ()

        reader = pyarrow.RecordBatchReader.from_batches(pyarrow.schema({"x": pyarrow.int8()}), batches())
        session = thetaflow.Session().register("t", reader)
        threading.Thread(target=session.sql, args=["FROM t"]).start()
        has_begun.wait(60)
        if os.fork() == 0:
            signal.alarm(30)
            try:
                session.sql("FROM t")
            except thetaflow.InputError as error:
                print("read only in part" in str(error), flush=True)
            os._exit(0)
        print(os.wait()[1])
        may_end.set()
    """
    assert run_python(script) == "True\n0\n"


def test_a_child_inherits_no_lock_from_threads_that_are_in_queries(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"x\n1\n"))
    script = """
        import os, signal, threading, pyarrow, thetaflow

        def query():
            lists = pyarrow.table({"l": [[n] for n in range(50)]})
            output = f"{os.getpid()}-{threading.get_ident()}.csv"
            thetaflow.Session(workers=1).sql("FROM 't.csv.gz', lists", lists=lists).write(output)

        def keep_querying():
            while not is_done.is_set():
                query()

        query()
        is_done = threading.Event()
        for _ in range(2):
            threading.Thread(target=keep_querying).start()
        statuses = set()
        for _ in range(60):
            if os.fork() == 0:
                signal.alarm(30)
                query()
                os._exit(0)
            statuses.add(os.wait()[1])
        is_done.set()
        print(statuses)
    """
    assert run_python(script, cwd=tmp_path) == "{0}\n"
