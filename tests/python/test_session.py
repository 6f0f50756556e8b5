"""Files, settings, errors, and what a notebook shows."""

import os
import select
import subprocess
import sys
import types
from pathlib import Path

import polars as pl
import pytest
from processes import DEADLINE_SECONDS, run_python

import thetaflow

SLOW = "SELECT count(*) FROM range(200000) a(i), range(200000) b(i) WHERE a.i * b.i % 1000003 = 1"


def test_files_take_options_and_results_are_written(tmp_path):
    (tmp_path / "a.csv").write_text("zip;price\n01234;1,5\n?;2,5\n")
    session = thetaflow.Session(workers=2, memory_limit="1GiB", temp_dir=tmp_path)
    session.register("sales", tmp_path / "*.csv", separator=";", null="?", types={"zip": "text"})
    result = session.sql("SELECT zip, price * 2 AS twice FROM sales ORDER BY 2")
    assert result.report is None
    assert result.write(tmp_path / "out.parquet").rows == 2
    assert pl.read_parquet(tmp_path / "out.parquet").rows() == [("01234", 3), (None, 5)]
    assert result.report["workers"] == 2
    assert result.report["processes"][0]["memory_limit_bytes"] == 1 << 30


def test_a_wrong_query_is_refused_at_once_with_its_place_and_a_hint():
    frame = pl.DataFrame({"price": [1], "other": [2]})
    with pytest.raises(thetaflow.QueryError) as raised:
        thetaflow.sql("SELECT other,\n  prize FROM t", t=frame)
    assert 'did you mean "price"' in str(raised.value)
    assert "^^^^^" in str(raised.value)
    with pytest.raises(thetaflow.Error, match='did you mean "trades"'):
        thetaflow.sql("SELECT 1 FROM tardes", trades=frame)


def test_a_bad_value_is_an_input_error_wherever_the_rows_go():
    result = thetaflow.sql("SELECT s::INTEGER FROM t", t=pl.DataFrame({"s": ["1", "x\0"]}))
    for run in [result.to_polars, result.__arrow_c_stream__, lambda: list(result.batches())]:
        with pytest.raises(thetaflow.InputError):
            run()


def test_a_late_error_reaches_another_library():
    import pyarrow as pa

    sql = "SELECT CASE WHEN i < 900000 THEN '1' ELSE 'x' || chr(i % 1) END::INTEGER FROM range(1000000) t(i)"
    with pytest.raises(pa.ArrowException, match="x"):
        pa.table(thetaflow.Session(workers=1).sql(sql))


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"workers": 0}, thetaflow.QueryError, "workers"),
        ({"planner": "best"}, thetaflow.QueryError, "pairwise"),
        ({"memory_limit": 1000}, thetaflow.QueryError, "at least"),
        ({"memory_limit": "much"}, thetaflow.QueryError, "not a size"),
        ({"seperator": ";"}, TypeError, "separator"),
    ],
)
def test_a_wrong_setting_is_refused(keywords, error, words):
    with pytest.raises(error, match=words):
        thetaflow.Session(**keywords)


def test_what_is_no_table_is_refused():
    with pytest.raises(TypeError, match="not list"):
        thetaflow.sql("FROM t", t=[1])


def test_several_processes_read_files_and_say_what_to_do_with_a_frame(tmp_path):
    frame = pl.DataFrame({"x": range(100)})
    frame.write_parquet(tmp_path / "t.parquet")
    session = thetaflow.Session(workers=2, processes=2)
    sql = "SELECT count(*) FROM t a, t b WHERE a.x < b.x"
    result = session.sql(sql, t=tmp_path / "t.parquet")
    assert result.to_polars().item() == 4950
    assert len(result.report["processes"]) == 2
    with pytest.raises(thetaflow.QueryError, match="save it as a file"):
        session.sql(sql, t=frame)


def test_a_warning_is_issued_once_and_points_at_the_caller(tmp_path):
    (tmp_path / "t.csv").write_bytes("name,n\nZürich,1\n".encode("windows-1252"))
    result = thetaflow.sql("SELECT name FROM t", t=tmp_path / "t.csv")
    with pytest.warns(thetaflow.QueryWarning, match="1252") as issued:
        assert result.to_polars().item() == "Zürich"
    assert [warning.filename for warning in issued] == [__file__]


def test_a_notebook_shows_the_first_rows_and_the_report_with_text_as_text():
    frame = pl.DataFrame({"<b>": ["<script>alert(1)</script>", "\x1b[31m"]})
    result = thetaflow.sql("SELECT t.* FROM t, range(1000000000000) -- </pre><script>", t=frame)
    assert "<script>" not in result._repr_html_()
    assert "<th>&lt;b&gt;</th>" in result._repr_html_()
    assert "\x1b" not in repr(result)
    assert repr(result).endswith("(the first 10 rows)")
    report = thetaflow.sql("SELECT 1 -- </pre><script>").explain(analyze=True)
    assert report._repr_html_().count("<") == 2
    assert "&amp;lt;script&amp;gt;" in report._repr_html_()
    assert "1 rows" in str(report)


@pytest.mark.filterwarnings("ignore::thetaflow.QueryWarning")
def test_a_long_query_shows_progress_in_a_notebook(monkeypatch):
    shown = []

    def update(data, raw):
        shown.append(data["text/html"])
        if len(shown) == 2:
            raise KeyboardInterrupt

    def display(data, raw, display_id):
        update(data, raw)
        return types.SimpleNamespace(update=update)

    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    with pytest.raises(KeyboardInterrupt):
        thetaflow.sql(SLOW).to_polars()
    assert "<progress" in shown[1]
    assert "rows read" in shown[1]
    assert shown[2:] == [""]


def test_importing_it_imports_no_frame_library():
    code = "import sys, thetaflow; print({'pandas', 'polars', 'pyarrow', 'numpy'} & set(sys.modules))"
    assert run_python(code) == "set()\n"


def test_a_pyarrow_that_is_too_old_is_named(monkeypatch):
    import pandas as pd
    import pyarrow as pa

    frame, result = pd.DataFrame({"x": [1]}), thetaflow.sql("SELECT 1")
    monkeypatch.setattr(pa, "__version__", "13.0.0")
    for use in [lambda: thetaflow.sql("FROM t", t=frame), result.to_arrow, result.to_pandas]:
        with pytest.raises(ImportError, match="needs pyarrow 14 or later, not 13.0.0"):
            use()


def test_the_command_runs_on_several_processes_and_as_a_daemon(tmp_path):
    command = Path(sys.executable).with_name("thetaflow")
    (tmp_path / "t.csv").write_text("x\n1\n2\n3\n")
    # It must not be taken for the package by the processes that the command starts.
    (tmp_path / "thetaflow.py").write_text("raise SystemExit(3)")
    sql = "SELECT count(*) AS n FROM 't.csv' a, 't.csv' b WHERE a.x < b.x"
    environment = {**os.environ, "THETAFLOW_TOKEN": "secret"}

    def run(*flags):
        return subprocess.run(
            [command, "run", *flags],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            check=False,
            timeout=DEADLINE_SECONDS,
        )

    assert run(sql, "--processes", "2").stdout == "n\n3\n"
    assert run("SELECT nothing").returncode == 2
    listen = [command, "worker", "--listen", "127.0.0.1:0", "--data-root", tmp_path]
    daemon = subprocess.Popen(listen, env=environment, stderr=subprocess.PIPE, text=True)
    with daemon.stderr:
        try:
            assert select.select([daemon.stderr], [], [], DEADLINE_SECONDS)[0]
            (tmp_path / "cluster.toml").write_text(f"hosts = ['{daemon.stderr.readline().split()[-1]}']")
            assert run(sql, "--cluster", "cluster.toml").stdout == "n\n3\n"
        finally:
            daemon.kill()
            daemon.wait(DEADLINE_SECONDS)


def test_a_file_whose_columns_have_changed_since_the_check_is_an_error(tmp_path):
    path = tmp_path / "t.parquet"
    pl.DataFrame({"a": [1]}).write_parquet(path)
    result = thetaflow.sql("FROM t", t=path)
    pl.DataFrame({"new": ["q"], "a": [2]}).write_parquet(path)
    for read in [result.to_arrow, lambda: list(result.batches())]:
        with pytest.raises(thetaflow.InputError, match="call sql again"):
            read()


def test_a_table_may_be_a_list_of_paths_under_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for number, name in enumerate("abc"):
        (tmp_path / f"{name}.csv").write_text(f"n\n{number}\n")
    session = thetaflow.Session(temp_dir="~/").register("t", ["~/a.csv", tmp_path / "c.csv"], filename=True)
    result = session.sql("SELECT n, filename FROM t ORDER BY n")
    assert [(n, Path(file).name) for n, file in result.to_polars().rows()] == [(0, "a.csv"), (2, "c.csv")]
    thetaflow.sql("SELECT sum(n) AS n FROM t", t=(Path("~/b.csv"), "~/c.csv")).write("~/sum.csv")
    assert (tmp_path / "sum.csv").read_text() == "n\n3\n"
    with pytest.raises(thetaflow.QueryError, match="is empty"):
        thetaflow.sql("FROM t", t=[])


def test_a_wrong_query_reads_a_named_pipe_once(tmp_path):
    script = """
        import os, pathlib, threading, thetaflow

        os.mkfifo("pipe")
        threading.Thread(target=pathlib.Path("pipe").write_text, args=["id,b\\n1,2\\n"]).start()
        try:
            thetaflow.sql("SELECT idd FROM t", t="pipe")
        except thetaflow.QueryError as error:
            print('did you mean "id"' in str(error))
    """
    assert run_python(script, cwd=tmp_path) == "True\n"
