"""The interpreter ends quietly, whatever its queries are doing."""

import pytest
from processes import run_python

START = """
    import atexit, os, signal, sys, threading, time
    import numpy, pyarrow
    import thetaflow

    class Numbers(numpy.ndarray):
        def __del__(self, write=os.write, thread=threading.get_ident, main=threading.get_ident(), late=sys.is_finalizing):
            if late() and thread() != main:
                write(2, b"freed by another thread during the shutdown")

    def frame():
        # pyarrow takes the GIL to free a buffer of NumPy.
        return pyarrow.table({"x": numpy.arange(50_000).view(Numbers)})

    def endless(condition="true"):
        return thetaflow.Session(workers=2).sql(f"FROM t, range(1000000000000) WHERE {condition}", t=frame())

    def fruitless():
        return endless("(x + range) % 7 = 8")

    class Lingers:
        # It keeps the shutdown going for long enough that any thread which is left asks for the GIL.
        def __del__(self, sleep=time.sleep):
            sleep(0.3)

    import warnings
    warnings.simplefilter("ignore", thetaflow.QueryWarning)
    sys.modules["lingers"] = Lingers()
"""
ENDINGS = {
    "finished": "thetaflow.sql('SELECT count(*) FROM t a JOIN t b ON a.x = b.x', t=frame()).to_arrow()",
    "dropped batches": "next(endless().batches())",
    "kept batches": "batches = endless().batches(); next(batches)",
    "running batches": "batches = fruitless().batches()",
    "exported stream": "stream = endless().__arrow_c_stream__()",
    "ctrl-c": """
        signal.signal(signal.SIGINT, signal.default_int_handler)
        result = fruitless()
        try:
            threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
            result.to_arrow()
        except KeyboardInterrupt:
            del result
    """,
    "waiting daemon": "threading.Thread(target=fruitless().to_arrow, daemon=True).start(); time.sleep(0.2)",
    "busy daemons": """
        def query_for_ever():
            while True:
                thetaflow.sql("SELECT max(x) FROM t", t=table).explain(analyze=True)

        table = frame()
        for _ in range(3):
            threading.Thread(target=query_for_ever, daemon=True).start()
        time.sleep(0.2)
    """,
    "daemon that reads a generator": """
        def batches():
            while True:
                time.sleep(0.01)
                yield batch

        batch = pyarrow.RecordBatch.from_pydict({"x": pyarrow.array([1])})
        reader = pyarrow.RecordBatchReader.from_batches(batch.schema, batches())
        threading.Thread(target=lambda: thetaflow.sql("FROM t", t=reader), daemon=True).start()
        time.sleep(0.2)
    """,
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_script_ends_quietly(ending):
    assert run_python(START, ENDINGS[ending], "print('ended')") == "ended\n"


def test_no_query_still_runs_once_the_shutdown_begins():
    script = """
        class Witness:
            def __del__(self, write=os.write, Error=thetaflow.Error):
                try:
                    next(self.batches)
                except Error as error:
                    write(1, str(error).encode())

        witness = sys.modules["witness"] = Witness()
        witness.batches = endless().batches()
        del witness
    """
    assert run_python(START, script) == "the run was cancelled"


def test_an_exit_handler_from_before_the_import_may_still_use_queries():
    script = """
        import atexit
        atexit.register(lambda: print(sum(map(len, batches)), len(result.to_arrow())))
        import pyarrow, thetaflow
        result = thetaflow.sql("FROM t, range(100)", t=pyarrow.table({"x": range(5000)}))
        batches = result.batches()
    """
    assert run_python(script) == "500000 500000\n"


def test_a_frame_is_freed_once_its_query_has_stopped():
    script = """
        import weakref
        numbers = numpy.arange(50_000)
        is_freed = threading.Event()
        weakref.finalize(numbers, is_freed.set)
        batches = thetaflow.sql("FROM t, range(1000000000000)", t=pyarrow.table({"x": numbers})).batches()
        del numbers
        print(len(next(batches)) > 0, is_freed.is_set())
        del batches
        print(is_freed.wait(60))
    """
    assert run_python(START, script) == "True False\nTrue\n"
