"""Every period of the relaxation, pooled ones too, allows the states of designs that EPANET narrowly accepts."""

from dataclasses import replace

import pytest
from narrow_studies import audit_every_period, floor_from_the_least_limits, narrow_study

from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.lagrangian.statement import envelope
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRES_PERIOD, MEANS_PERIOD
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system


@pytest.mark.parametrize("seed", range(40))
def test_every_period_allows_a_narrowly_accepted_design(tmp_path, seed):
    problem, design = narrow_study(tmp_path, seed)
    periods = audit_every_period(problem, design)
    assert 20 <= len(problem.network.pipes) - len(problem.twins) <= 60
    assert FIRES_PERIOD in periods and (MEANS_PERIOD in periods) == problem.network.is_tank.any()


@pytest.mark.parametrize(("seed", "place"), [(18, "head in a fire"), (35, "flow in a fire"), (29, "mean flow")])
def test_a_floor_that_forgets_the_limits_of_single_periods_is_found(tmp_path, monkeypatch, seed, place):
    monkeypatch.setattr(envelope, "head_range", floor_from_the_least_limits)
    with pytest.raises(ExcludedError, match=place):
        audit_every_period(*narrow_study(tmp_path, seed))


def test_a_tank_that_is_asked_for_more_water_than_it_took_is_found(tmp_path):
    problem, design = narrow_study(tmp_path, 1)
    system = bounding_system(problem)
    volumes = system.volumes._replace(demand_m3_s=system.volumes.demand_m3_s + 0.001 * system.volumes.is_tank)
    with pytest.raises(ExcludedError, match="volume at node T"):
        audit_every_period(problem, design, replace(system, volumes=volumes))
