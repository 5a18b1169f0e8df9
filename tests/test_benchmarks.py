import subprocess
import sys
from pathlib import Path

from networks import EXAMPLES

SCRIPT = Path(__file__).parent.parent / "benchmarks" / "run.py"


def test_benchmark_writes_its_table_and_resumes(tmp_path):
    words = [
        sys.executable,
        SCRIPT,
        EXAMPLES,
        "--instances",
        "two-loop",
        "--methods",
        "ils,ga",
        "--seconds",
        "2",
        "--out",
        tmp_path,
    ]
    first, second = (subprocess.run(words, capture_output=True, text=True, check=True).stdout for _ in range(2))
    assert "| two-loop | ga | 2 | 1 |" in second and second == (tmp_path / "table.md").read_text()
    assert first.endswith(second) and first != second
