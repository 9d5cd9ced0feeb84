"""Sets of opponents as rows of bits, so that one operation judges 64 pairs."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from doorcrt._arrays import Floats, Ints

Bits: TypeAlias = NDArray[np.uint64]  # (n_sets, n_words)

_WORD = 64


class Below:
    """For each subject, the set of the opponents whose key is under its own.

    That is always the first so many in their sorted order, so the sets that can occur
    are built once, and looked up.
    """

    def __init__(self, keys: Ints) -> None:
        # A search is several times faster for keys that come in order.
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    def among(self, keys: Ints) -> Bits:
        """Return the sets, given the opponents' keys."""
        order, n_words = np.argsort(keys, kind="stable"), -(-len(keys) // _WORD)
        singles = np.zeros((len(keys) + 1, 8 * n_words), np.uint8)
        singles[np.arange(len(keys)) + 1, order // 8] = 128 >> (order % 8)
        firsts: Bits = np.bitwise_or.accumulate(singles.view(np.uint64))
        n_below = np.empty_like(self._order)
        n_below[self._order] = np.searchsorted(keys[order], self._sorted)
        return firsts.take(n_below, axis=0)


def weigh(sets: Bits, weights: Floats) -> Floats:
    """Sum `weights`, (n_trials, n_opponents), over each set: (n_trials, n_sets)."""
    # The last word is filled out with the last weight.
    padded = weights.take(np.arange(sets.shape[1] * _WORD), axis=1, mode="clip")
    by_word = padded.reshape(len(weights), -1, _WORD)
    # A word whose opponents all weigh the same is counted, which is much faster.
    is_even = (by_word == by_word[..., :1]).all(axis=(0, 2))
    sums: Floats = (by_word[..., 0] * is_even) @ _count_bits(sets).T
    for word in np.flatnonzero(~is_even):
        ones = np.unpackbits(sets[:, word].copy().view(np.uint8)).reshape(-1, _WORD)
        sums += by_word[:, word] @ ones.astype(float).T
    return sums


def _count_bits(words: Bits) -> Floats:
    if hasattr(np, "bitwise_count"):  # from numpy 2
        return np.bitwise_count(words).astype(float)
    # Add neighbouring bits, then pairs, then fours, and then all the bytes.
    ones, twos, fours, each = (np.uint64((2**64 - 1) // k) for k in (3, 5, 17, 255))
    words = words - (words >> 1 & ones)
    words = (words & twos) + (words >> 2 & twos)
    words = (words + (words >> 4)) & fours
    return (words * each >> 56).astype(float)
