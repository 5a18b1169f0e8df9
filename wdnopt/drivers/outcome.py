"""The fields of a result that every driver fills in the same way."""

from typing import Any

from wdnopt.drivers.driver import Driver
from wdnopt.drivers.least_cost import LeastCostDriver
from wdnopt.problems.loading import Problem
from wdnopt.results.result import versions
from wdnopt.verification.design_warnings import stated_warnings


def run_fields(driver: Driver, problem: Problem) -> dict[str, Any]:
    """The fields of Result that every driver can fill. The warnings are only those that cost no run of EPANET."""
    network = problem.network
    recoded = ["The network was written in UTF-8 with plain line ends, since EPANET cannot open it as it was saved."]
    return {
        "stop_reason": driver.stop_reason,
        "network": network.name,
        "encoding": network.file.encoding,
        "method": driver.settings.method,
        "seed": int(driver.settings.seed),
        "seconds": round(driver.elapsed, 3),
        "warnings": stated_warnings(problem),
        "tables_read": problem.tables_read,
        "notes": (*driver.notes, *recoded * network.file.recoded),
        "versions": versions(),
        "statistics": dict(driver.statistics),
    }


def least_cost_fields(driver: LeastCostDriver, problem: Problem) -> dict[str, Any]:
    values = run_fields(driver, problem)
    if driver.infeasibility:
        values["notes"] = (driver.infeasibility, *values["notes"])
    figures = {"cost": driver.cost, "lower_bound": driver.lower_bound, "gap": driver.gap}
    return values | figures | {"status": driver.status, "history": tuple(driver.history)}
