"""The quadratic fit a q^2 + b q of the Hazen-Williams law, and its worst error."""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.laws import KIND, MINOR, POWER_LAW, SCALE, SHAPE
from wdnopt.models.network.domain import ModelEquations
from wdnopt.models.network.vertex_lp import Pieces

_SAMPLES = 20_000  # so many that what can hide between two is far below the fit's own error


@dataclass(frozen=True, eq=False)
class QuadraticFit:
    laws: Floats  # those that are not power laws are left as they were
    error_m: Floats  # by piece: no flow in it has a larger error


def unit_fit(exponent: float) -> tuple[float, float, float]:
    """Least-squares a and b for x^exponent on [0, 1], and a bound on the error there."""
    # The normal equations: the integral of x^n over [0, 1] is 1 / (n + 1).
    a, b = np.linalg.solve([[1 / 5, 1 / 4], [1 / 4, 1 / 3]], [1 / (exponent + 3), 1 / (exponent + 2)])
    x = np.linspace(0, 1, _SAMPLES + 1)
    error = np.abs(a * x**2 + b * x - x**exponent).max()
    # Both curves are convex with slopes from 0 to 2.1, so between samples each is within this of its chord.
    slope_step = max(exponent * (1 / _SAMPLES) ** (exponent - 1), 2.1 / _SAMPLES)
    return float(a), max(float(b), 0.0), float(error + slope_step / _SAMPLES + 1e-12)


def fit_laws(laws: Floats, greatest_flow: Floats) -> tuple[Floats, Floats]:
    """Fit each power law from zero to its greatest flow. Return the new laws and their worst errors in metres."""
    fitted = laws.copy()
    error = np.zeros(laws.shape[:-1])
    for exponent in np.unique(laws[laws[..., KIND] == POWER_LAW][:, SHAPE]):
        a, b, worst = unit_fit(exponent)
        these = (laws[..., KIND] == POWER_LAW) & (laws[..., SHAPE] == exponent) & (greatest_flow > 0)
        flow = greatest_flow[these]
        top_loss = laws[these, SCALE] * flow**exponent
        fitted[these, SCALE] = b * top_loss / flow
        fitted[these, SHAPE] = 1.0
        fitted[these, MINOR] += a * top_loss / flow**2
        error[these] = worst * top_loss
    return fitted, error


def fit_pieces(equations: ModelEquations, pieces: Pieces) -> QuadraticFit:
    """Fit each option of each pipe over the flows that it can carry in any period."""
    at = (pieces.block % len(equations.start), pieces.option)
    greatest = np.zeros(equations.laws.shape[:-1])
    follows_law = np.isnan(pieces.least_loss)
    np.maximum.at(greatest, at, pieces.high * follows_law)
    laws, error = fit_laws(equations.laws, greatest)
    return QuadraticFit(laws, error[at] * follows_law)
