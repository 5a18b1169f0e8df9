"""Jobs for the tests of the loop. A worker imports them by name, so they cannot stand in a test's own module."""

from wdnopt.runtime.messages import Statistics


def count(run, up_to):
    run.send(Statistics({"evaluator": "compiled"}))
    for so_far in range(1, up_to + 1):
        run.send(Statistics({"evaluations": so_far, "wins": {"cooling": so_far}}))


def fail(run):
    raise RuntimeError("a fault")
