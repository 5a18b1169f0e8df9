"""An idle worker takes leaves of the Lagrangian, and the driver's bound and certificate still cover every design."""

from dataclasses import replace

import pytest

import wdnopt
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import flaw
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.runtime.messages import Proven
from wdnopt.runtime.run import Run


class UntilHandedOver(SizingDriver):
    """Runs no search, and ends once a second worker has reported on leaves that it was given."""

    reports = 0

    def begin(self):
        self.waiting.remove("search")
        super().begin()

    def receive(self, number, job, message):
        super().receive(number, job, message)
        self.reports += job.role == "subtree" and isinstance(message, Proven)
        if self.proofs.lagrangian is not None:
            assert self.lower_bound <= max(self.proofs.lagrangian.bound, self.problem.least_cost)

    def verdict(self):
        return "completed" if self.reports >= 4 else super().verdict()


def split_once(problem):
    """A certificate of two leaves. A run that starts from it branches at once."""
    news = []
    prover = Prover(bounding_system(problem), Run(evaluations=310), news.append)
    prover.start([0], 419_000, 1e5)
    prover.ascend(300 / 310, 0.0)
    prover.branch(1.0)
    assert len(prover.leaves) == 2
    return replace(news[-1], leaves=tuple(prover.leaves.values()))


@pytest.fixture(params=["local", "dask"])
def scheduler(request, tmp_path):
    if request.param == "local":
        yield None
        return
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local) as cluster:
        yield cluster.scheduler_address


def test_a_second_worker_takes_leaves(folder, scheduler):
    """The emitter keeps the vertex LP's tree out, so that the Lagrangian branches."""
    network = folder / "network.inp"
    network.write_text(network.read_text().replace("[END]", "[EMITTERS]\n2 0.001\n[END]"))
    problem = wdnopt.load_problem(folder / "problem.toml")
    settings = Settings(method="exact", workers=2, time_limit=200, scheduler=scheduler)
    driver = UntilHandedOver(problem, settings, start_certificate=split_once(problem))
    driver.run()
    assert driver.reports >= 4 and not driver.failures
    assert problem.least_cost < driver.lower_bound <= driver.cost
    again = Prover(bounding_system(problem), Run(), lambda _: None)
    assert again.resume(driver.proofs.lagrangian, driver.cost) and flaw(driver.proofs.lagrangian, again.cores) is None
    assert again.bound >= driver.proofs.lagrangian.bound * (1 - 1e-4)  # a leaf may have kept its parent's lower bound
