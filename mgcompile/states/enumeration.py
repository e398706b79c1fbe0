"""The likely sets of independent outages, with their exact probabilities."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, vstack

from mgcompile.arrays import Floats, Ints
from mgcompile.errors import InputError

# A set whose probability is the threshold itself must not be lost to rounding.
ROUNDING = 1e-12


class TooManyOutages(InputError):
    """More outage sets reach the threshold than the caller has room for."""


def likely_outages(unavailability: Floats, min_probability: float, most: int) -> tuple[csr_array, Floats]:
    """Every outage set (by element) of at least `min_probability`, and the probability of each.

    The empty set comes first, however unlikely it is. More than `most` sets are refused unbuilt.
    """
    usually_out = unavailability > 0.5
    change = np.minimum(unavailability, 1 - unavailability)
    changes, probability = likely_changes(change, min_probability, most)
    if usually_out.any():
        usual = csr_array(np.ones((len(probability), 1), dtype=bool)) @ csr_array(usually_out[None])
        changes = changes != usual
    listed = (np.diff(changes.indptr) > 0) & (probability >= min_probability * (1 - ROUNDING))
    nothing_out = csr_array((1, len(unavailability)), dtype=bool)
    sets = vstack([nothing_out, changes[np.flatnonzero(listed)]], format="csr")
    return sets, np.r_[np.exp(np.log1p(-unavailability).sum()), probability[listed]]


def likely_changes(chance: Floats, min_probability: float, most: int) -> tuple[csr_array, Floats]:
    """As `likely_outages`, for chances of at most a half: a set is then no likelier than its subsets."""
    order = np.argsort(-chance, kind="stable")[: np.count_nonzero(chance)]
    falling_odds = chance[order] / (1 - chance[order])
    members: Ints = np.zeros((1, 0), dtype=np.int32)
    probability = np.exp(np.log1p(-chance).sum(keepdims=True))
    first_free = np.zeros(1, dtype=np.int64)
    sets, probabilities, total = [], [], 1
    while len(probability):
        sets.append(members)
        probabilities.append(probability)
        # A set grows only by elements rarer than its own, so each is reached once.
        with np.errstate(divide="ignore", invalid="ignore"):
            least_odds = min_probability * (1 - ROUNDING) / probability
        children = np.maximum(np.searchsorted(-falling_odds, -least_odds, side="right") - first_free, 0)
        total += int(children.sum())
        if total > most:
            raise TooManyOutages(
                f"more than {most:,} outage sets have a probability of at least {min_probability:g}, "
                "too many for limits.states; raise scenarios.min_probability, or limits.states"
            )
        parent = np.repeat(np.arange(len(children)), children)
        added = np.arange(len(parent)) - (np.cumsum(children) - children - first_free)[parent]
        members = np.column_stack([members[parent], order[added].astype(np.int32)])
        probability, first_free = probability[parent] * falling_odds[added], added + 1
    sizes = np.repeat(np.arange(len(sets)), [len(level) for level in sets])
    elements = np.concatenate([np.sort(level, axis=1).ravel() for level in sets])
    flags = np.ones(len(elements), dtype=bool)
    matrix = csr_array((flags, elements, np.r_[0, np.cumsum(sizes)]), shape=(total, len(chance)))
    return matrix, np.concatenate(probabilities)
