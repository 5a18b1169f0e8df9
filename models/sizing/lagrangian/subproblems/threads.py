"""Shares the links or the commodities between threads. Kernels release Python's lock, and each writes its own part."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

MOST_THREADS = 2
_OTHER_THREADS = ThreadPoolExecutor(MOST_THREADS - 1)  # they start at their first task


class Part(NamedTuple):
    number: int
    parts: int

    def of(self, items: int) -> tuple[int, int]:
        """Its first item, and the one after its last."""
        return items * self.number // self.parts, items * (self.number + 1) // self.parts


def in_parts(threads: int, work: Callable[[Part], None]) -> None:
    others = [_OTHER_THREADS.submit(work, Part(number, threads)) for number in range(1, threads)]
    work(Part(0, threads))
    for other in others:
        other.result()
