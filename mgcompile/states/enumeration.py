"""The likely sets of independent outages, with their exact probabilities."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.errors import InputError
from mgcompile.states.draws import draw_outages

# A set whose probability is the threshold itself must not be lost to rounding.
ROUNDING = 1e-12


class TooManyStates(InputError):
    """A valid case whose own states are past one of its `limits`."""


class TooManyOutages(TooManyStates):
    """More outage sets reach the threshold than the caller has room for."""


@dataclass(frozen=True, eq=False)
class Listing:
    """The outage sets of at least some probability, and the tail of all the others.

    A set is held as its departures from the likeliest one, with elements ranked from the likeliest to
    depart. No set is then likelier than its subsets, and each set of the tail is a listed set followed
    by at least one departure of rank `tail_from` or later, in exactly one way.
    """

    usually_out: Bools
    ranked: Ints  # the elements that can depart
    chance: Floats  # by rank
    departures: csr_array  # listed set by rank
    log_probability: Floats
    tail_from: Ints

    @property
    def probability(self) -> Floats:
        return np.exp(self.log_probability)

    @property
    def sets(self) -> csr_array:
        return self._by_element(self.departures)

    @property
    def tail_probability(self) -> float:
        """Summed from its parts: one minus the listed mass would be all rounding when it is small."""
        return float(self._tail_parts().sum())

    def draw_tail(self, rng: np.random.Generator, count: int) -> csr_array:
        """Independent outage sets, given that they are not listed."""
        parts, hazard = self._tail_parts(), self._hazard_from()
        start = rng.choice(len(parts), count, p=parts / parts.sum())
        tail_from = self.tail_from[start]
        whole = hazard[tail_from]
        remaining = whole + np.log1p(rng.random(count) * np.expm1(-whole))
        first = np.clip(np.searchsorted(-hazard, -remaining, side="right") - 1, tail_from, len(hazard) - 2)
        draw, rank = draw_outages(rng, self.chance, count).nonzero()
        later = rank > first[draw]
        draw, rank = np.r_[np.arange(count), draw[later]], np.r_[first, rank[later]]
        added = csr_array((np.ones(len(draw), dtype=bool), (draw, rank)), shape=(count, len(self.chance)))
        return self._by_element(self.departures[start] + added)

    def _hazard_from(self) -> Floats:
        """Minus the log of the probability that nothing departs from each rank on."""
        return np.r_[np.cumsum(-np.log1p(-self.chance[::-1]))[::-1], 0.0]

    def _tail_parts(self) -> Floats:
        # The listed set's own probability holds the factor exp(-hazard), which its tail does not.
        hazard = self._hazard_from()[self.tail_from]
        return np.exp(self.log_probability + hazard) * -np.expm1(-hazard)

    def _by_element(self, departures: csr_array) -> csr_array:
        count = departures.shape[0]
        entries = (departures.data, self.ranked[departures.indices], departures.indptr)
        usual = csr_array(np.ones((count, 1), dtype=bool)) @ csr_array(self.usually_out[None])
        return csr_array(entries, shape=usual.shape, copy=True).sorted_indices() != usual


def likely_outages(unavailability: Floats, min_probability: float, most: int) -> tuple[csr_array, Floats]:
    """Every outage set (by element) of at least `min_probability`, and the probability of each.

    The empty set comes first, however unlikely it is. More than `most` sets are refused unbuilt.
    """
    listing = list_outages(unavailability, min_probability, most)
    sets, probability = listing.sets, listing.probability
    listed = (np.diff(sets.indptr) > 0) & (probability >= min_probability * (1 - ROUNDING))
    nothing_out = csr_array((1, len(unavailability)), dtype=bool)
    return (
        vstack([nothing_out, sets[np.flatnonzero(listed)]], format="csr"),
        np.r_[np.prod(1 - unavailability), probability[listed]],
    )


def list_outages(unavailability: Floats, min_probability: float, most: int) -> Listing:
    """The likeliest outage set and all of at least `min_probability`, one set size at a time."""
    chance = np.minimum(unavailability, 1 - unavailability)
    ranked = np.argsort(-chance, kind="stable")[: np.count_nonzero(chance)]
    chance = chance[ranked]
    log_rarity = np.log1p(-chance) - np.log(chance)
    threshold = math.log(min_probability) - ROUNDING if min_probability > 0 else -math.inf
    members: Ints = np.zeros((1, 0), dtype=np.int32)
    log_probability = np.log1p(-chance).sum(keepdims=True)
    first_free = np.zeros(1, dtype=np.int64)
    by_size, total = [], 1
    while len(members):
        # A set grows only by ranks after its own, so each is reached once.
        tail_from = np.maximum(np.searchsorted(log_rarity, log_probability - threshold, "right"), first_free)
        by_size.append((members.ravel(), log_probability, tail_from))
        children = tail_from - first_free
        total += int(children.sum())
        if total > most:
            raise TooManyOutages(
                f"more than {most:,} outage sets have a probability of at least {min_probability:g}, "
                "too many for limits.states; raise scenarios.min_probability, or limits.states"
            )
        parent = np.repeat(np.arange(len(children)), children)
        added = np.arange(len(parent)) - (np.cumsum(children) - tail_from)[parent]
        members = np.column_stack([members[parent], added.astype(np.int32)])
        log_probability, first_free = log_probability[parent] - log_rarity[added], added + 1
    ranks, log_probability, tail_from = map(np.concatenate, zip(*by_size, strict=True))
    sizes = np.repeat(np.arange(len(by_size)), [len(size[1]) for size in by_size])
    entries = (np.ones(len(ranks), dtype=bool), ranks, np.r_[0, np.cumsum(sizes)])
    departures = csr_array(entries, shape=(total, len(chance)))
    return Listing(unavailability > 0.5, ranked, chance, departures, log_probability, tail_from)
