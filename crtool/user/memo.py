"""A cache from whole numbers to whole numbers that answers a whole array of keys at once."""

from collections.abc import Callable

import numpy as np

from crtool.arrays import Ints

_FEW_SLOTS, _MANY_SLOTS = 4_093, 262_139  # primes, so that strided keys spread out


class Memo:
    """Each key has one slot, which the latest takes. It starts small, as a live study holds many."""

    def __init__(self) -> None:
        self._computed = 0
        self.clear()

    def clear(self) -> None:
        slots = _FEW_SLOTS if self._computed <= _FEW_SLOTS // 4 else _MANY_SLOTS
        self._keys, self._results = np.full(slots, -1), np.zeros(slots, dtype=np.int64)

    def get(self, keys: Ints, compute: Callable[[Ints], Ints]) -> Ints:
        """`compute` is given the distinct keys that are not held, in order."""
        slots = keys % len(self._keys)
        results, missed = self._results.take(slots), self._keys.take(slots) != keys
        if missed.any():
            new_keys, inverse = np.unique(keys[missed], return_inverse=True)
            found = compute(new_keys)
            results[missed] = found[inverse]
            self._computed += len(new_keys)
            if len(self._keys) == _FEW_SLOTS and self._computed > _FEW_SLOTS // 4:
                self.clear()
            slots = new_keys % len(self._keys)
            self._keys[slots] = new_keys
            stored = self._keys[slots] == new_keys  # two keys may want one slot
            self._results[slots[stored]] = found[stored]
        return results
