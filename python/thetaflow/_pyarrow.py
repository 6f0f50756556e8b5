"""pyarrow, which only pandas frames and `to_arrow` need."""

# The first that has `__arrow_c_stream__`. pyproject.toml and tests/python/requirements-oldest.txt say the same.
OLDEST_VERSION = 14


def require(purpose: str) -> None:
    """An `ImportError` unless a pyarrow that is new enough can be imported."""
    try:
        import pyarrow
    except ImportError as cause:
        raise ImportError(f"{purpose} needs pyarrow: pip install pyarrow") from cause
    if int(pyarrow.__version__.split(".")[0]) < OLDEST_VERSION:
        raise ImportError(
            f"{purpose} needs pyarrow {OLDEST_VERSION} or later, not {pyarrow.__version__}: pip install -U pyarrow"
        )
