"""Conversions between a network file's units and SI."""

from dataclasses import dataclass

from wdnopt.engine import en

FOOT_M = 0.3048
INCH_M = 0.0254
MILE_M = 5280 * FOOT_M
CFS_M3_S = FOOT_M**3
HORSEPOWER_M4_S = 8.814 * FOOT_M * CFS_M3_S  # the flow times the head that one horsepower gives, in EPANET
US_GALLON_L = 3.785411784
FLOWS_L_S = {"l_s": 1.0, "lps": 1.0, "l_min": 1 / 60, "lpm": 1 / 60, "m3_s": 1e3, "m3_h": 1 / 3.6, "cmh": 1 / 3.6}
FLOWS_L_S |= {"gpm": US_GALLON_L / 60, "cfs": 1e3 * CFS_M3_S, "mgd": 1e6 * US_GALLON_L / 86400}
# Metres of water, by EPANET's own factors where it has them.
_PSI_M = FOOT_M / 0.4333
_KPA_M = _PSI_M / 6.895
PRESSURES_M = {"m": 1.0, "ft": FOOT_M, "psi": _PSI_M, "kpa": _KPA_M, "bar": _PSI_M / 0.068948}
PRESSURES_M |= {"mpa": 1000 * _KPA_M, "kg/cm2": 98.0665 * _KPA_M, "atm": 101.325 * _KPA_M}

# EPANET computes in cubic feet per second through these rounded factors. Going the same way makes
# our equations its equations, whichever unit the file uses.
_PER_CFS = {
    en.CFS: 1.0,
    en.GPM: 448.831,
    en.MGD: 0.64632,
    en.IMGD: 0.5382,
    en.AFD: 1.9837,
    en.LPS: 28.317,
    en.LPM: 1699.0,
    en.MLD: 2.4466,
    en.CMH: 101.94,
    en.CMD: 2446.6,
    en.CMS: 0.028317,
}
LITRE_M3 = CFS_M3_S / _PER_CFS[en.LPS]  # as EPANET has it, so that a flow in L/s goes into a file in L/s as it is


@dataclass(frozen=True)
class Units:
    """The SI value of one file unit of each quantity."""

    metric: bool
    flow: float
    length: float
    diameter: float
    roughness: float

    @classmethod
    def of(cls, flow_unit: int, head_loss: int) -> "Units":
        metric = flow_unit >= en.LPS
        length = 1.0 if metric else FOOT_M
        return cls(
            metric=metric,
            flow=CFS_M3_S / _PER_CFS[flow_unit],
            length=length,
            diameter=1e-3 if metric else INCH_M,
            roughness=length / 1000 if head_loss == en.DW else 1.0,
        )


def clock_time(seconds: int) -> str:
    if seconds < 0:
        return f"-{clock_time(-seconds)}"
    hours, rest = divmod(seconds, 3600)
    return f"{hours}:{rest // 60:02}" + (f":{rest % 60:02}" if rest % 60 else "")
