import shutil
import subprocess
import sys

import pytest
from networks import SHARED, TWO_LOOP

import wdnopt


@pytest.fixture(scope="session")
def two_loop():
    return wdnopt.load_problem(TWO_LOOP / "problem.toml")


@pytest.fixture
def folder(tmp_path):
    """A copy of the two-loop example that a test may edit."""
    return shutil.copytree(TWO_LOOP, tmp_path / "two loop é")


@pytest.fixture
def shared():
    if not (SHARED / "instances").is_dir():
        pytest.skip("needs the benchmark folder beside the project")
    return SHARED


@pytest.fixture
def command(tmp_path):
    def run(*words, cwd=tmp_path):
        done = subprocess.run(
            [sys.executable, "-m", "wdnopt", *map(str, words)], capture_output=True, text=True, cwd=cwd
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
