"""Warnings of velocities and pressures that the stated limits allow, but that usual practice does not."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.errors import listing
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.network import Network
from wdnopt.verification.inspection import Inspection

USUAL_VELOCITY_M_S = 3.0  # about the most that design codes allow in service
_EXTREME_VELOCITY_M_S = 5.0  # and in a fire
_USUAL_PRESSURE_M = 100.0  # about what pipe of class PN 10 is rated for


def high_velocity(inspection: Inspection, units: DisplayUnits) -> dict[str, str]:
    """A limit that the user has chosen is not questioned, unless it lets through even an extreme velocity."""
    is_limited = np.isfinite(inspection.limits.max_velocity_m_s).all()
    usual_m_s, greatest_m_s = inspection.usual_velocity_m_s, inspection.greatest_velocity_m_s
    in_cases_m_s = np.where(greatest_m_s > usual_m_s, greatest_m_s, 0.0)
    found = {}
    for velocity_m_s, most_m_s, when in (
        (usual_m_s, _EXTREME_VELOCITY_M_S if is_limited else USUAL_VELOCITY_M_S, ""),
        (in_cases_m_s, _EXTREME_VELOCITY_M_S, " in a load case"),
    ):
        if pipes := places_above(velocity_m_s, most_m_s):
            first, *others = (inspection.link_ids[pipe] for pipe in pipes)
            remedy = "lower" if inspection.velocity_margin_m_s[pipes[0]] < np.inf else "set"
            found[f"velocity{when}"] = (
                f"Pipe {first} runs at {units.velocity(velocity_m_s[pipes[0]])}{when}, and more than "
                f"{units.velocity(most_m_s, '.1f')} risks surge and scour.{_likewise(others)} "
                f"To forbid that, {remedy} max_velocity_{units.velocity.suffix}."
            )
    return found


def high_pressure(inspection: Inspection, network: Network, units: DisplayUnits) -> dict[str, str]:
    is_free = network.is_junction & np.isinf(inspection.limits.max_pressure_m)
    if not (nodes := places_above(np.where(is_free, inspection.greatest_pressure_m, 0.0), _USUAL_PRESSURE_M)):
        return {}
    first, *others = (network.node_ids[node] for node in nodes)
    has_ratings = np.isfinite(inspection.limits.rating_m).any()
    risk = (
        "strains connections and fittings, whatever the class" if has_ratings else "is beyond the rating of much pipe"
    )
    return {
        "pressure": f"Node {first} reaches {units.pressure(inspection.greatest_pressure_m[nodes[0]])}, and more than "
        f"{units.pressure(_USUAL_PRESSURE_M, '.0f')} {risk}.{_likewise(others)} "
        f"To forbid that, set max_pressure_{units.pressure.suffix}."
    }


def places_above(values: Floats, most: float) -> list[int]:
    """The places of the values that are above `most`, from the greatest down."""
    return np.argsort(-values, kind="stable")[: np.count_nonzero(values > most)].tolist()


def _likewise(others: list[str]) -> str:
    return f" Also above it: {listing(others)}." if others else ""
