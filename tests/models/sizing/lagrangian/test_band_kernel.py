"""The links' proven minima, against a dense grid of their states under random multipliers."""

import numpy as np
import pytest
from networks import PUMPS
from state_prices import ascended, link_price, proven_floors

import wdnopt
from wdnopt.hydraulics.head_loss import head_loss

LAWS = {
    "Hazen-Williams": ("H-W", 120, 6, "[PIPES]\nU R A 400 100 120 8"),
    "Chezy-Manning": ("C-M", 0.011, 6, "[PIPES]\nU R A 400 100 0.011 0 CV"),
    "Darcy-Weisbach": ("D-W", 0.1, 6, "[PIPES]\nU R A 400 100 0.1"),
    "laminar and transitional": ("D-W", 0.1, 0.15, "[PIPES]\nU R A 400 100 0.1"),
    "valve": ("H-W", 120, 6, "[VALVES]\nU R A 100 TCV 5"),
    **{name: ("H-W", 120, 9, f"[PUMPS]\nU R A {drive}\n[CURVES]\n{curve}") for name, (drive, curve) in PUMPS.items()},
}


def randomly_priced(tmp_path, name, rng):
    formula, roughness, demand, feed = LAWS[name]
    length = 500 * (6 / demand) ** 1.7
    junctions = "".join(f"{node} {rng.uniform(0, 8)} {demand}\n" for node in "ABC")
    pipes = "".join(f"{u}{v} {u} {v} {length} 100 {roughness}\n" for u, v in ("AB", "BC", "CA"))
    (path := tmp_path / "network.inp").write_text(
        f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 40\n[PIPES]\n{pipes}{feed}\n[OPTIONS]\nUnits LPS\nHeadloss {formula}"
    )
    problem = wdnopt.sizing_problem(path, [(80, 1), (150, 2)], min_pressure_m=15, max_pressure_m=80, size=["AB", "BC"])
    (priced,) = ascended(problem, 1, 1.0).proven_root().periods
    prices, is_junction = priced.multipliers, ~priced.core.is_origin
    prices.toll[:], prices.weight[:] = rng.uniform(0, 2, prices.toll.shape), rng.uniform(0, 0.2, prices.weight.shape)
    prices.head_price[:] = rng.normal(0, 0.3, prices.head_price.shape) * is_junction[priced.core.ends, None]
    prices.water_price[:] = rng.normal(0, 500 / demand, prices.water_price.shape) * is_junction[:, None]
    prices.flow_price[:] = rng.normal(0, 0.3, prices.flow_price.shape)
    return priced


def least_on_grid(priced, link, option):
    core, knots, least = priced.core, priced.multipliers.knots, np.inf
    for side in (0, 1):
        inlet, outlet = knots[core.ends[link, side]], knots[core.ends[link, 1 - side]]
        knot_losses, most = np.unique(np.subtract.outer(inlet, outlet).round(5)), core.most_flow[link, side, option]
        states = [(0.0, loss, True) for loss in knot_losses] if core.may_shut[link, option] else []
        at_knots = np.abs(priced.multipliers.flow_knots[link]).clip(0, most)
        if core.may_lose_more[link]:  # the valve may lose anything
            flows = np.unique(np.append(np.linspace(0, most, 13), at_knots))
            states += [(flow, loss, False) for flow in flows for loss in (0, *knot_losses) if loss >= 0]
        elif most >= 0:
            flows = np.concatenate([np.linspace(0, most, 200), np.geomspace(1e-3 * most, most, 60), at_knots])
            states += [(flow, head_loss(core.laws[link, option], flow, core.speed[link])[0], False) for flow in flows]
        for flow, loss, is_shut in states:
            low, high = max(outlet[0], inlet[0] - loss), min(outlet[-1], inlet[-1] - loss)
            if low <= high:
                heads = np.append(outlet, inlet - loss).clip(low, high)
                least = min(least, link_price(priced, link, side, flow, loss, heads, is_shut).min())
    return least


@pytest.mark.parametrize("name", LAWS)
def test_a_links_floor_is_just_below_its_cheapest_state(tmp_path, name):
    priced = randomly_priced(tmp_path, name, np.random.default_rng(list(LAWS).index(name)))
    target = np.full(priced.core.cost.shape, 1e6)
    # A wide tolerance ends the proof on wide bands, where a missing allowance for curvature would show.
    floors = [proven_floors(priced, target, tolerance) for tolerance in (1e-4, 0.1, 1.0, 1e7)]
    for link, option in np.argwhere(np.isfinite(priced.core.cost)):
        least = least_on_grid(priced, link, option)
        assert max(floor[link, option] for floor in floors) <= least + 1e-9
        assert floors[0][link, option] > least - 0.25
