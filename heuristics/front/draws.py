"""Random draws that both searches for a front make."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from wdnopt.arrays import Ints


def between(rng: np.random.Generator, span: tuple[float, float]) -> float:
    """Drawn evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(*np.log(span))))


def district(rng: np.random.Generator, adjacent: csr_array, size: float) -> Ints:
    """The decisions nearest to a random one. Where too few are connected to it, others make up the number."""
    around = breadth_first_order(adjacent, rng.integers(adjacent.shape[0]), return_predecessors=False)
    if len(around) < size:
        around = np.append(around, rng.permutation(np.setdiff1d(np.arange(adjacent.shape[0]), around)))
    return around[: max(int(size), 1)].astype(np.int64)
