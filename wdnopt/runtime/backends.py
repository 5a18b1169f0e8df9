"""Chooses the executor that a run's tasks go to."""

from importlib.util import find_spec

from wdnopt.errors import InputError
from wdnopt.runtime.executor import Executor
from wdnopt.runtime.local import LocalExecutor


def open_executor(scheduler: str | None) -> Executor:
    """Local processes, or the Dask cluster at this address."""
    if scheduler is None:
        return LocalExecutor()
    if find_spec("distributed") is None:
        raise InputError('--scheduler needs Dask. Install the extra: pip install "wdnopt[cluster]".')
    from wdnopt.runtime.cluster import ClusterExecutor

    return ClusterExecutor(scheduler)
