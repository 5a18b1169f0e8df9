"""What differs between systems. Windows is stood in for by mocks; macOS's way runs on Linux too."""

import contextlib
import ctypes
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from wdnopt import InputError
from wdnopt.files import text
from wdnopt.runtime import lifetime, locks

WINDOWS = SimpleNamespace(platform="win32")

# The worker shares the driver's output, so that closes only when both have ended. Its sleep cannot look at any pipe.
DRIVER = """
import sys, time, types
from wdnopt.runtime import lifetime
lifetime.sys = types.SimpleNamespace(platform=sys.argv[1])
code = "from wdnopt.runtime.lifetime import *; import time; end_with_driver(); print(flush=True); time.sleep(100)"
worker = lifetime.Worker([sys.executable, "-c", code], stdout=sys.stdout)
time.sleep(100)
"""


@pytest.mark.parametrize("platform", [sys.platform] + ["darwin"] * (sys.platform == "linux"))
def test_a_busy_worker_ends_when_its_driver_is_killed(platform):
    driver = subprocess.Popen([sys.executable, "-c", DRIVER, platform], stdout=subprocess.PIPE)
    assert driver.stdout.readline()
    driver.kill()
    assert driver.communicate(timeout=60)[0] == b""


def test_a_windows_worker_has_its_own_group_and_a_job_that_ends_it(monkeypatch):
    kernel32, start = Mock(**{"CreateJobObjectW.return_value": 7, "OpenProcess.return_value": 8}), Mock()
    monkeypatch.setattr(lifetime, "sys", WINDOWS)
    monkeypatch.setattr(lifetime, "subprocess", SimpleNamespace(Popen=start))
    monkeypatch.setattr(ctypes, "WinDLL", lambda _: kernel32, raising=False)
    worker = lifetime.Worker(["python"])
    assert start.call_args.kwargs["creationflags"] & 0x200
    assert [handle.value for handle in kernel32.AssignProcessToJobObject.call_args.args] == [7, 8]
    assert [call.args[0].value for call in kernel32.CloseHandle.call_args_list] == [8]
    worker.end()
    worker.end()
    assert [call.args[0].value for call in kernel32.CloseHandle.call_args_list] == [8, 7]


def test_a_folder_has_one_holder_at_a_time(tmp_path):
    with locks.locked(tmp_path), pytest.raises(BlockingIOError), locks.locked(tmp_path):
        pass
    with locks.locked(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("answer", [None, PermissionError(), OSError("no locks on this drive")])
def test_windows_refuses_a_folder_only_when_it_is_held(tmp_path, monkeypatch, answer):
    locking = Mock(side_effect=answer)
    monkeypatch.setattr(locks, "sys", WINDOWS)
    monkeypatch.setattr(os, "O_TEMPORARY", 0, raising=False)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    outcome = pytest.raises(BlockingIOError) if isinstance(answer, PermissionError) else contextlib.nullcontext()
    with outcome, locks.locked(tmp_path):
        pass
    with pytest.raises(OSError):  # the file has been closed
        os.fstat(locking.call_args.args[0])


def test_windows_waits_for_an_open_file_and_then_says_to_close_it(tmp_path, monkeypatch):
    path, refusals = tmp_path / "table.csv", [2]

    def replace(draft, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        os.replace(draft, target)

    monkeypatch.setattr(text, "sys", WINDOWS)
    monkeypatch.setattr(text, "time", Mock())
    monkeypatch.setattr(Path, "replace", replace)
    text.write_atomically(path, b"first")
    refusals[0] = 99
    with pytest.raises(InputError, match="Close it"):
        text.write_atomically(path, b"second")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"first"
