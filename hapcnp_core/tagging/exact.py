"""The fewest tags for rules of one tag each, which is a set cover that integer programming solves."""

import numpy as np

from hapcnp_core.model import Array
from hapcnp_core.tagging.cover import RuleSet

_BATCH_RULES = 20_000
"""Groups that share no tag are solved apart, a few together, since the solver's memory grows with its problem."""
_MOST_NODES = 2_000
"""A limit on work rather than on time, so that the result is the same on any machine."""


def fewest_tags(rules: RuleSet) -> tuple[Array, bool]:
    """A mask of the sites to choose, and whether no smaller choice exists."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    n = len(rules.counts)
    covers = csr_array((np.ones(len(rules.tags)), rules.targets + rules.tags[:, 0], rules.starts), (n, n))
    _, group = connected_components(covers, directed=False)
    batch = (np.cumsum(np.bincount(group, rules.counts)) // _BATCH_RULES)[group]
    chosen, proved = np.zeros(n, np.bool_), True
    for number in np.unique(batch[rules.counts > 0]):
        sites = np.flatnonzero(batch == number)
        matrix = covers[sites[rules.counts[sites] > 0]][:, sites]
        result = milp(
            np.ones(len(sites)),
            constraints=LinearConstraint(matrix, lb=1),
            integrality=np.ones(len(sites)),
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0, "node_limit": _MOST_NODES},
        )
        proved &= result.status == 0
        chosen[sites] = matrix.sum(axis=0) > 0 if result.x is None else result.x > 0.5
    return chosen, proved
