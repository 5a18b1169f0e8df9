"""Starting a worker so that Ctrl-C passes it by, and so that it never outlives its driver.

A worker ends by itself when its input closes, but a native solver may never let it look. So each system has a way
to end it from outside, even when the driver is killed:

- Linux signals a process whose parent has died, if it asked for that.
- Windows ends the processes of a job object when the last handle to the job closes. The driver holds the only one.
- Elsewhere, as on macOS, a shell beside the worker waits on a pipe from the driver, and ends both when that closes.
"""

import contextlib
import ctypes
import os
import signal
import struct
import subprocess
import sys
from collections.abc import Callable
from typing import Any

_PR_SET_PDEATHSIG = 1

# From Windows's headers. The limits are a JOBOBJECT_EXTENDED_LIMIT_INFORMATION, with only its LimitFlags set.
_NEW_PROCESS_GROUP, _NO_WINDOW = 0x200, 0x8000000
_SET_QUOTA_AND_TERMINATE = 0x101
_EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 9, 0x2000
_JOB_LIMITS = struct.pack("=16xI124x", _KILL_ON_JOB_CLOSE)


class Worker:
    """The driver's side. `options` are those of `subprocess.Popen`."""

    def __init__(self, command: list[str], **options: Any) -> None:
        self._ties = contextlib.ExitStack()
        self.process: subprocess.Popen[bytes]
        if sys.platform == "win32":
            self.process = subprocess.Popen(command, creationflags=_NEW_PROCESS_GROUP | _NO_WINDOW, **options)
            self._ties.callback(_put_in_job(self.process.pid, ctypes.WinDLL("kernel32")))
        elif sys.platform == "linux":
            self.process = subprocess.Popen(command, start_new_session=True, **options)
        else:
            watched, held = os.pipe()
            self._ties.callback(os.close, held)
            try:
                self.process = subprocess.Popen(
                    [*command, str(watched)], start_new_session=True, pass_fds=[watched], **options
                )
            finally:
                os.close(watched)
        self.stdin: Any = self.process.stdin
        self.stdout: Any = self.process.stdout
        self.stderr: Any = self.process.stderr

    def end(self) -> None:
        """End it, with any solver that it started. This may be called again."""
        if sys.platform != "win32" and self.process.poll() is None:
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self._ties.close()
        self.process.kill()
        self.process.wait()


def end_with_driver() -> None:
    """The worker's side. Its one argument, if it has any, is the pipe to watch."""
    if len(sys.argv) > 1:
        # Process 0 stands for the shell's own group, which is the worker's.
        watch = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
        subprocess.Popen(watch, stdin=int(sys.argv[1]), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    elif sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _put_in_job(pid: int, kernel32: Any) -> Callable[[], object]:
    """Return what closes the job. Should Windows refuse a step, the worker still runs, and `end` still ends it."""
    kernel32.CreateJobObjectW.restype = kernel32.OpenProcess.restype = ctypes.c_void_p
    job = ctypes.c_void_p(kernel32.CreateJobObjectW(None, None))
    process = ctypes.c_void_p(kernel32.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
    kernel32.SetInformationJobObject(job, _EXTENDED_LIMITS, _JOB_LIMITS, len(_JOB_LIMITS))
    kernel32.AssignProcessToJobObject(job, process)
    kernel32.CloseHandle(process)
    return lambda: kernel32.CloseHandle(job)
