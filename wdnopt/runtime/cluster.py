"""Runs tasks on a Dask cluster. Each worker runs its task in a local process, and relays the messages."""

import contextlib
import pickle
import time
import uuid
from dataclasses import replace
from typing import Any

from distributed import Client, Queue, get_client

from wdnopt.errors import InputError
from wdnopt.runtime.executor import Task
from wdnopt.runtime.local import LocalExecutor
from wdnopt.runtime.messages import Compiling, Failed, Finished, Message

_CONNECT_S, _HEARTBEAT_S, _SILENCE_S = 10, 3.0, 60.0
_CANCEL, _ALIVE = b"cancel", b"alive"


def _scheduler_time(client: Client) -> float:
    """The machines' clocks may differ, so a deadline is always read on this one."""
    return float(client.run_on_scheduler(time.monotonic))


def _relay(job: int, packed: bytes, up_name: str, down_name: str) -> None:
    """On a Dask worker. It ends with the task, when it is cancelled, or when the driver falls silent."""
    up = Queue(up_name, get_client())
    down = Queue(down_name, get_client())
    heard = time.monotonic()
    deadline, task = pickle.loads(packed)
    # Dask runs a task again elsewhere when its worker is lost, perhaps in the middle of compiling.
    up.put(pickle.dumps([(job, Compiling(False))]))
    with contextlib.closing(LocalExecutor()) as local:
        own = local.start(replace(task, limit_s=deadline - _scheduler_time(get_client())))
        while time.monotonic() < heard + _SILENCE_S:
            for data in down.get(batch=True):
                heard = time.monotonic()
                if data == _CANCEL:
                    return
                if data != _ALIVE:
                    local.send(own, pickle.loads(data))
            if messages := [(job, message) for _, message in local.poll(0.1)]:
                up.put(pickle.dumps(messages))
                if isinstance(messages[-1][1], Finished | Failed):
                    return


class ClusterExecutor:
    """Tasks and messages travel through the scheduler, so the machines need no shared disk."""

    def __init__(self, address: str) -> None:
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: cannot connect ({error}). Start one with: dask scheduler"
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError:
            self._client.close()
            raise InputError(
                f"--scheduler {address}: it has no workers. Start some with: dask worker {address}"
            ) from None
        self._name = f"wdnopt-{uuid.uuid4().hex}"
        self._up = Queue(self._name, self._client)
        self._running: dict[int, tuple[Any, Any]] = {}
        self._started = 0
        self._next_heartbeat = 0.0
        self._is_lost = False

    def start(self, task: Task) -> int:
        job = self._started
        self._started = self._started + 1
        name = f"{self._name}-{job}"
        self._running[job] = None, None
        with self._surviving():
            packed = pickle.dumps((_scheduler_time(self._client) + task.limit_s, task))
            data = self._client.scatter(packed, hash=False, broadcast=True) if len(packed) > 5e6 else packed
            self._running[job] = (
                self._client.submit(_relay, job, data, self._name, name, key=name),
                Queue(name, self._client),
            )
        return job

    def send(self, job: int, message: Message) -> None:
        self._put(job, pickle.dumps(message))

    def poll(self, timeout: float) -> list[tuple[int, Message]]:
        messages: list[tuple[int, Message]] = []
        with self._surviving():
            messages += [entry for data in self._up.get(batch=True) for entry in pickle.loads(data)]
            for job, (future, _) in self._running.items():
                if future.status in ("error", "cancelled"):
                    reason = future.exception() if future.status == "error" else "the cluster cancelled it"
                    messages.append((job, Failed(f"{reason!r}")))
        if self._is_lost:
            return [*messages, *((job, Failed("the scheduler is gone")) for job in self._running)]
        if time.monotonic() > self._next_heartbeat:
            self._next_heartbeat = time.monotonic() + _HEARTBEAT_S
            for job in self._running:
                self._put(job, _ALIVE)
        time.sleep(0 if messages else timeout)
        return messages

    def cancel(self, job: int) -> None:
        self._put(job, _CANCEL)
        self._running.pop(job, None)  # Dask drops a waiting task once nothing refers to it

    def close(self) -> None:
        for job in list(self._running):
            self.cancel(job)
        self._client.close(timeout=2)

    def _put(self, job: int, data: bytes) -> None:
        if job in self._running and not self._is_lost:
            with self._surviving():
                self._running[job][1].put(data)

    @contextlib.contextmanager
    def _surviving(self) -> Any:
        """A lost scheduler fails every job, and the run returns what it has."""
        try:
            yield
        except Exception:  # Dask reports a lost connection in many ways
            self._is_lost = True
