"""Random draws that several searches make."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from wdnopt.arrays import Ints
from wdnopt.hydraulics.system import System

Span = tuple[float, float]


def between(rng: np.random.Generator, span: Span) -> float:
    """Drawn evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(*np.log(span))))


def district(rng: np.random.Generator, adjacent: csr_array, size: float, centre: int | None = None) -> Ints:
    """The decisions nearest to one, by default a random one. Where too few are connected, others make up the number."""
    centre = int(rng.integers(adjacent.shape[0])) if centre is None else centre
    around = breadth_first_order(adjacent, centre, return_predecessors=False)
    if len(around) < size:
        around = np.append(around, rng.permutation(np.setdiff1d(np.arange(adjacent.shape[0]), around)))
    return around[: max(int(size), 1)].astype(np.int64)


def neighbours(system: System) -> csr_array:
    """For each decision, those whose pipes are at most one link away."""
    links = np.arange(len(system.start))
    touches = coo_array(
        (np.ones(2 * len(links)), (np.tile(links, 2), np.concatenate([system.start, system.end])))
    ).tocsr()
    sized = np.flatnonzero(system.decision >= 0)
    owns = coo_array(
        (np.ones(len(sized)), (system.decision[sized], sized)), (system.decision.max() + 1, len(links))
    ).tocsr()
    adjacent = touches @ touches.T
    near = (owns @ adjacent @ adjacent @ owns.T).tocsr()
    near.sort_indices()
    return near


def rows_of(matrix: csr_array) -> tuple[Ints, Ints]:
    """Where each row's entries begin, and their columns, as kernels take them."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
