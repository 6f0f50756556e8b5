"""Arrow files as pyarrow writes them for older readers."""

import pyarrow as pa
import pytest

import thetaflow


def written_as_v4(path, columns, new_writer=pa.ipc.new_file):
    table = pa.table(columns)
    options = pa.ipc.IpcWriteOptions(metadata_version=pa.ipc.MetadataVersion.V4)
    with new_writer(path, table.schema, options=options) as writer:
        writer.write_table(table)
    return path


def test_messages_may_be_of_an_older_version_than_the_footer(tmp_path):
    union = pa.UnionArray.from_sparse(pa.array([0, 0], pa.int8()), [pa.array([7, 8])])
    columns = {"u": union, "d": pa.array(["a", "b"]).dictionary_encode(), "n": [1, None]}
    path = written_as_v4(tmp_path / "t.arrow", columns)
    rows = thetaflow.sql("SELECT d, n FROM t ORDER BY d", t=path).to_arrow().to_pylist()
    assert rows == [{"d": "a", "n": 1}, {"d": "b", "n": None}]


def test_a_buffer_too_many_is_an_error_and_shifts_no_column(tmp_path):
    runs = pa.RunEndEncodedArray.from_arrays([2], [5])
    path = written_as_v4(tmp_path / "t.arrow", {"runs": runs, "n": [1, None]})
    with pytest.raises(thetaflow.Error, match="more or fewer buffers"):
        thetaflow.sql("SELECT n FROM t", t=path).to_arrow()


def test_a_stream_with_run_end_encoding_is_read_only_as_v5(tmp_path):
    columns = {"runs": pa.RunEndEncodedArray.from_arrays([3], [5]), "b": [False, None, True]}
    path = written_as_v4(tmp_path / "t.arrows", columns, pa.ipc.new_stream)
    with pytest.raises(thetaflow.Error, match="needs metadata version V5"):
        thetaflow.sql("SELECT b FROM t", t=path).to_arrow()
    table = pa.table(columns)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)
    assert thetaflow.sql("SELECT b FROM t ORDER BY b", t=path).to_arrow()["b"].to_pylist() == [False, True, None]
