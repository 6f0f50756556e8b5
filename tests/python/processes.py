"""Runs other processes for the tests, each with a deadline."""

import subprocess
import sys
import textwrap

DEADLINE_SECONDS = 120


def run_python(*parts, cwd=None):
    """What a script prints. It must end with exit code 0, and write nothing to its standard error."""
    script = "\n".join(map(textwrap.dedent, parts))
    # From Python 3.12 on, a fork warns where there are threads.
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", script]
    ended = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=DEADLINE_SECONDS, check=False)
    assert (ended.returncode, ended.stderr) == (0, "")
    return ended.stdout
