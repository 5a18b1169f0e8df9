"""The task that runs a whole command and measures it. Benchmarks go through the executor this way."""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from wdnopt.errors import InputError
from wdnopt.runtime.run import Run

_BAD_INPUT = 2


def measured_command(_: Run, files: dict[str, bytes], words: list[str]) -> tuple[dict[str, float], dict[str, bytes]]:
    """Run Python with these words among these files. Return its figures, and what it wrote under "out"."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        peak = 0
        for relative, data in files.items():
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            (folder / relative).write_bytes(data)
        began = time.monotonic()
        process = psutil.Popen([sys.executable, *words], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        while process.returncode is None:
            with contextlib.suppress(psutil.Error):
                peak = max(
                    peak, sum(member.memory_info().rss for member in [process, *process.children(recursive=True)])
                )
            with contextlib.suppress(subprocess.TimeoutExpired):
                errors = process.communicate(timeout=0.25)[1].decode(errors="replace")
        if process.returncode == _BAD_INPUT:
            raise InputError(errors.strip())
        if process.returncode not in (0, 1) or not (folder / "out" / "result.json").exists():
            raise RuntimeError(f"status {process.returncode}: {errors}")
        written = {path.relative_to(folder / "out").as_posix(): path.read_bytes() for path in folder.glob("out/**/*.*")}
        return {"wall_s": time.monotonic() - began, "peak_mb": peak / 2**20}, written
