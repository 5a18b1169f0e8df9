"""The estimates of what limits cost, against a hand calculation and against solving again."""

import pytest
from old_towns import FIRE_L_S, OldTown

import wdnopt


def estimates(result):
    return {price.limit: price.estimated_cost for price in result.limit_prices}


def solved(problem):
    return wdnopt.size(problem, method="search", workers=1, max_evaluations=20_000, seed=1)


def test_one_pipe_pays_for_the_share_of_its_length_that_must_be_larger(tmp_path):
    """At 20 L/s, 1 km of 150 mm loses 9.54 m and of 200 mm 2.35 m. So a metre of head costs 40,000 / 7.19."""
    (path := tmp_path / "n.inp").write_text(
        "[JUNCTIONS]\nJ 0 20\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 1000 9 130\n[OPTIONS]\nUnits LPS"
    )
    rows = [(150, 60), (200, 100)]
    binding = solved(wdnopt.sizing_problem(path, rows, min_pressure_m=40.45))
    assert estimates(binding) == {"min_pressure": pytest.approx(5563, rel=0.02)}
    assert estimates(solved(wdnopt.sizing_problem(path, rows, min_pressure_m=30))) == {"min_pressure": 0}
    beyond = solved(wdnopt.sizing_problem(path, rows, min_pressure_m=47.5))
    assert estimates(beyond) == {"min_pressure": None} and "may be out of reach" in beyond.summary()


def test_a_metre_of_pressure_costs_about_what_solving_again_gives(tmp_path):
    path = wdnopt.generate(tmp_path, pipes=60, seed=2).with_name("network.inp")

    def at(least_m):
        return solved(wdnopt.sizing_problem(path, path.with_name("pipes.csv"), min_pressure_m=least_m))

    assert estimates(at(25))["min_pressure"] == pytest.approx((at(28).cost - at(22).cost) / 6, rel=0.4)


def test_more_fire_flow_costs_about_what_solving_again_gives(tmp_path):
    rows = [(diameter, diameter, 130) for diameter in range(85, 200, 5)]

    def with_fires_of(flow_l_s):
        town = OldTown(tmp_path, 0)
        fires = [town.keys["fire_flow"][0] | {"flow_l_s": flow_l_s}]
        return solved(
            wdnopt.sizing_problem(town.path, [(50, 50, 130), (65, 65, 130), *rows], min_pressure_m=20, fire_flow=fires)
        )

    result = with_fires_of(FIRE_L_S)
    assert estimates(result)["fire_flow"] == pytest.approx(with_fires_of(1.1 * FIRE_L_S).cost - result.cost, rel=0.4)
    assert result.limit_prices[0].limit == "fire_flow" and "by a rough estimate, 10% more fire flow" in result.summary()
