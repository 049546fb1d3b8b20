"""What memory holds of the sightings of many episodes, h̃ of Eq. 2, and what is therefore recalled.

An episode has one or more copies of its memory: one when it is simulated, and a particle each when filtered.
"""

from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import InputError
from crtool.core.memory import Memory, Sightings, checked_step, fading
from crtool.core.parameters import THETA, Points, parameters_of
from crtool.paradigms.facts.record import NOTHING


class Percepts(NamedTuple):
    """What `Sightings` needs of a task. Slot s with the value v is s · values + v. Traces come after."""

    n_observations: int
    faded: Ints


class Minds:
    def __init__(self, slots: int, values: int, memory: Memory, episodes: int, copies: int = 1) -> None:
        self._slots, self._values, self._memory, self._episodes = slots, values, memory, episodes
        count = slots * values
        self._percepts = Percepts(count, count + np.append(np.arange(count) // values, np.arange(slots)))
        self._names = [THETA, *(one.name for one in parameters_of(memory))]
        # A row for each sighting, in order of episode and then of time.
        self._owners, self._seen, self._ages = np.zeros((3, 0), dtype=np.int32)
        self._held = np.zeros((0, copies), dtype=np.int32)

    def advance(self, sightings: Ints, points: Points, rng: np.random.Generator) -> None:
        """Add (episodes, slots) sightings, and let the memory act (Eq. 3).

        Its parameters are (episodes, 1) or (1, copies).
        """
        self._add(sightings)
        self._ages += 1
        if not len(self._owners):
            return
        theirs = {
            name: points[name] if len(points[name]) == 1 else points[name][self._owners]
            for name in self._names
            if name in points
        }
        traces = self._percepts.faded[self._seen, None].astype(np.int32)
        columns = (self._seen[:, None], traces, self._ages[:, None], self._owners[:, None])
        held = checked_step(self._memory, Sightings(self._percepts, self._held, *columns), theirs, rng)
        self._held = held.astype(np.int32, copy=False)
        if fading(self._memory) is not None:  # what every copy has lost for good can go
            self._keep((held != traces).any(axis=1))
        elif not ((held == traces) | (held // self._values == self._seen[:, None] // self._values)).all():
            raise InputError(
                f"{type(self._memory).__name__}.step must hold each item as seen, as faded, "
                "or as a lookalike."
            )

    def show_again(self, sightings: Ints, heeded: Bools) -> None:
        """A memory hint is a sighting that comes after this step's forgetting (Eq. 10).

        `heeded` is (episodes, copies). The other copies get only its trace.
        """
        rows = self._add(sightings)
        traces = self._percepts.faded[self._seen[rows], None]
        self._held[rows] = np.where(heeded[self._owners[rows]], self._held[rows], traces)

    def _add(self, sightings: Ints) -> Ints:
        """Gives their rows. Their age is 0 when the memory next acts."""
        owners, slots = np.nonzero(sightings != NOTHING)
        seen = slots * self._values + sightings[owners, slots]
        places = np.searchsorted(self._owners, owners, side="right")
        self._owners, self._seen = (
            np.insert(self._owners, places, owners),
            np.insert(self._seen, places, seen),
        )
        self._ages = np.insert(self._ages, places, -1)
        self._held = np.insert(self._held, places, seen[:, None], axis=0)
        return places + np.arange(len(places))

    def recalled(self) -> Ints:
        """(episodes, copies, slots): the value of each slot's latest surviving sighting, or NOTHING."""
        found = np.full((self._episodes * self._slots, self._held.shape[1]), NOTHING, dtype=np.int32)
        keys = self._owners * self._slots + self._seen // self._values
        order = np.argsort(keys, kind="stable")
        ranks = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
        for rank in range(ranks.max(initial=-1) + 1):  # later sightings overwrite earlier ones
            rows = order[ranks == rank]
            held, mine = self._held[rows], keys[rows]
            values = held - (mine % self._slots * self._values)[:, None]
            found[mine] = np.where(held < self._percepts.n_observations, values, found[mine])
        return found.reshape(self._episodes, self._slots, -1).transpose(0, 2, 1)

    def clear(self, episodes: Bools) -> None:
        self._keep(~episodes[self._owners])

    def select(self, ancestors: Ints) -> None:
        """Resample: copy j of episode i becomes what its copy `ancestors[i, j]` was."""
        self._held = np.take_along_axis(self._held, ancestors[self._owners], axis=1)

    def _keep(self, rows: Bools) -> None:
        if not rows.all():
            self._owners, self._seen = self._owners[rows], self._seen[rows]
            self._ages, self._held = self._ages[rows], self._held[rows]
