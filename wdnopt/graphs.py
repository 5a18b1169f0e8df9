"""Links as the sparse matrix that scipy's graph functions take."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from wdnopt.arrays import Floats, Ints


def link_graph(start: Ints, end: Ints, node_count: int, length: Floats | None = None) -> csr_array:
    """An arc from each link's start to its end, of length 1 by default. The lengths of parallel links add up."""
    return coo_array((np.ones(len(start)) if length is None else length, (start, end)), (node_count,) * 2).tocsr()
