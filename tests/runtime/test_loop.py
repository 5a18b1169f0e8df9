"""The loop's own book-keeping, with jobs that only count or fail."""

import time

from loop_tasks import compile_kernels, count, fail

from wdnopt.drivers.settings import Settings
from wdnopt.runtime.clock import Clock
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Loop
from wdnopt.runtime.progress import Progress


class Jobs(Loop):
    """Runs the tasks one after another, all in one role."""

    def __init__(self, *tasks, progress=None):
        super().__init__(Settings(workers=1, progress=progress), Clock(time.monotonic(), 600))
        self.waiting = list(tasks)

    def advance(self):
        if self.waiting and not self.jobs:
            self.launch("search", self.waiting.pop(0))

    def receive(self, number, job, message):
        pass

    def verdict(self):
        return None


def ran(*tasks):
    loop = Jobs(*tasks)
    loop.run()
    return loop


def test_counts_are_added_over_jobs_but_not_over_one_jobs_reports():
    loop = ran(Task.of(count, 3), Task.of(count, 4))
    assert loop.statistics == {"evaluations": 7, "wins": {"cooling": 7}, "evaluator": "compiled"}


def test_a_failure_is_the_reason_to_stop_only_if_no_retry_followed():
    assert ran(Task.of(fail), Task.of(count, 1)).stop_reason == "completed"
    assert ran(Task.of(count, 1), Task.of(fail)).stop_reason == "worker_failed"


def test_progress_counts_the_kernels_that_are_compiled():
    shown = []
    loop = Jobs(Task.of(compile_kernels, 2), progress=lambda progress: shown.append(progress.activity))
    loop.progress = lambda: Progress(0.0)
    loop.verdict = lambda: "gap" if shown and "kernel 3" in shown[-1] else None
    loop.run()
    assert shown[-1] == "compiling for this machine, once: kernel 3; the clock is stopped"
