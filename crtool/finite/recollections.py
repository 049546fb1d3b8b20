"""What each user's memory holds of their history, h̃_t, and the biased belief that follows (Eq. 4).

A user has one or more copies of their memory: one when simulated, a particle each when filtered.
The belief comes from the whole remembered history, so it changes when an old item is lost.

False memories can contradict each other, and Eq. 4 is then 0/0. The newest wins: a percept that is
impossible given the earlier ones makes the user distrust every earlier sighting. If it is impossible
even so, it counts as forgotten.
"""

from collections.abc import Sequence

import numpy as np

from crtool.core.arrays import Bools, Ints, widened
from crtool.core.errors import InputError
from crtool.core.memory import Memory, Sightings, check_memory, checked_step
from crtool.core.parameters import Points
from crtool.finite.belief import IMPOSSIBLE, PRIOR
from crtool.finite.histories import Histories, Seen


class Recollections:
    def __init__(self, histories: Histories, memory: Memory, copies: int) -> None:
        self.histories = histories
        self.memory = memory
        check_memory(memory, histories.task.step_limit)
        users = len(histories.users)
        self.held = np.zeros((users, 1, copies), dtype=np.int32)  # (user, step, copy) → percept
        self.beliefs = np.full((users, copies), PRIOR)  # numbers in the belief table
        histories.table.pinned["recollections"] = self.beliefs

    def advance(
        self, points: Points, rngs: Sequence[np.random.Generator], waited: int = 0, emptied: int = 0
    ) -> None:
        """Take in the step just appended to the histories, and let the memory process act.

        The memory's parameters are (users, 1) or (1, copies). The users are split evenly among `rngs`, so
        what happens to one block does not depend on the others. If so many steps have been `waited` since
        that one, the process only acts once more. The first `emptied` copies lose every sighting.
        """
        histories, everyone = self.histories, self.histories.users
        seen, before, ages = self.at_risk(waited)
        after, owners = np.empty_like(before), seen.users[:, None]
        bounds = np.searchsorted(seen.users, np.arange(len(rngs) + 1) * (len(everyone) // len(rngs))).tolist()
        for rng, first, last in zip(rngs, bounds, bounds[1:], strict=False):
            if last > first:
                mine = slice(first, last)
                sightings = Sightings(
                    histories.task,
                    before[mine],
                    seen.observations[mine],
                    seen.faded[mine],
                    ages[mine],
                    owners[mine],
                )
                theirs = {
                    name: values if len(values) == 1 else values.take(seen.users[mine], axis=0)
                    for name, values in points.items()
                }
                after[mine] = checked_step(self.memory, sightings, theirs, rng)
        after[:, :emptied] = seen.faded
        self.held.reshape(-1, self.held.shape[2])[seen.places] = after

        if (rest := self._believe_one_fact(seen, after)).any():
            rewritten = np.full(len(everyone), waited > 0)
            rewritten[seen.users[((after != before) & (ages > 0)).any(axis=1)]] = True
            self._refold(np.flatnonzero(rest & ~self._extend(rest & ~rewritten)))

    def at_risk(self, waited: int = 0) -> tuple[Seen, Ints, Ints]:
        """What `advance` acts on: the sightings, what each copy holds of them, and their ages."""
        histories, everyone, now = self.histories, self.histories.users, self.histories.now
        self.held = widened(self.held, histories.sighted.shape[1], axis=1)
        if not waited:
            self.held[everyone, now] = histories.observations[everyone, now][:, None]
        seen = histories.sightings()
        held = self.held.reshape(-1, self.held.shape[2]).take(seen.places, axis=0)
        return seen, held, (now.take(seen.users) + waited - seen.steps)[:, None]

    def holds_any(self) -> Bools:
        """(users, copies): whether a copy has any sighting left."""
        seen = self.histories.sightings()
        held = self.held.reshape(-1, self.held.shape[2]).take(seen.places, axis=0)
        return _any_by_owner(held != seen.faded, seen.users, len(self.held))

    def restore(self, users: Ints, steps: Ints) -> None:
        """A memory hint: each of these users holds the sighting of that step as it was (Eq. 10)."""
        histories = self.histories
        histories.check_hints(users, steps)
        self.held[users, steps] = histories.observations[users, steps][:, None]
        seen = histories.sightings()
        rest = self._believe_one_fact(seen, self.held[seen.users, seen.steps])
        self._refold(users[rest[users]])

    def select(self, users: Ints, copies: Ints, ancestors: Ints) -> None:
        """Resample: copy `copies[i, j]` of `users[i]` becomes what its copy `ancestors[i, j]` was."""
        _, length, width = self.held.shape
        rows, steps = np.nonzero(self.histories.sighted[users, :length])  # the histories may be a step ahead
        items = ((users[rows] * length + steps) * width)[:, None]
        self.held.put(items + copies[rows], self.held.take(items + ancestors[rows]))
        self.beliefs[users[:, None], copies] = self.beliefs[users[:, None], ancestors]

    def _believe_one_fact(self, seen: Seen, held: Ints) -> Bools:
        """Set the beliefs that can only be informed or uninformed, and return which users are left."""
        histories = self.histories
        intact = held == seen.observations
        rest = ~histories.one_fact
        if not (truthful := intact | (held == seen.faded)).all():
            self._check_false_memories(held, seen.faded)
            rest[seen.users[~truthful.all(axis=1)]] = True
        recalls = _any_by_owner(intact & seen.telling[:, None], seen.users, len(rest))
        np.copyto(
            self.beliefs,
            np.where(recalls, histories.informed[:, None], histories.uninformed[:, None]),
            where=~rest[:, None],
        )
        return rest

    def _check_false_memories(self, held: Ints, faded: Ints) -> None:
        task = self.histories.task
        if held.min() < 0 or held.max() >= task.n_percepts or (task.faded[held] != faded).any():
            raise InputError(
                f"{type(self.memory).__name__}.step must hold each item as seen, as faded, or as a lookalike."
            )

    def _extend(self, candidates: Bools) -> Bools:
        """Update by one step the users whose older items are unchanged. Returns for whom that worked."""
        histories = self.histories
        users = np.flatnonzero(candidates)
        now = histories.now[users]
        before = np.where(now[:, None] == 0, PRIOR, self.beliefs[users])
        beliefs = histories.table.update(
            before, histories.last_actions[users, now][:, None], self.held[users, now]
        )
        sound = (beliefs != IMPOSSIBLE).all(axis=1)
        self.beliefs[users[sound]] = beliefs[sound]
        extended = np.zeros_like(candidates)
        extended[users[sound]] = True
        return extended

    def _refold(self, users: Ints) -> None:
        """Eq. 4 from the first step on."""
        if not users.size:
            return
        histories, table = self.histories, self.histories.table
        users = users[np.argsort(-histories.now[users], kind="stable")]  # those still going are a prefix
        length = int(histories.now[users[0]]) + 1
        actions = histories.last_actions[users, :length, None]
        # Column 0 is the uninformed belief, which a contradiction falls back on.
        traces = histories.task.faded[histories.observations[users, :length, None]]
        beliefs = table.pinned["refold"] = np.full((len(users), 1 + self.held.shape[2]), PRIOR)
        going = np.searchsorted(-histories.now[users], -np.arange(length), side="right").tolist()
        for step, count in enumerate(going):
            percepts = np.concatenate([traces[:count, step], self.held[users[:count], step]], axis=1)
            updated = table.update(beliefs[:count], actions[:count, step], percepts)
            if updated.min() == IMPOSSIBLE:
                rows, copies = np.nonzero(updated == IMPOSSIBLE)
                alone = table.update(beliefs[rows, 0], actions[rows, step, 0], percepts[rows, copies])
                updated[rows, copies] = np.where(alone == IMPOSSIBLE, updated[rows, 0], alone)
            beliefs[:count] = updated
            table.make_room()
        self.beliefs[users] = table.pinned.pop("refold")[:, 1:]


def _any_by_owner(flags: Bools, owners: Ints, count: int) -> Bools:
    """(count, copies): whether any row of each owner is set. `owners` is sorted."""
    copies = flags.shape[1]
    if count == 1:
        return np.atleast_2d(flags.any(axis=0))
    if copies == 1:
        return np.bincount(owners, flags[:, 0], count)[:, None] > 0
    found = np.zeros((count, copies), dtype=bool)
    if owners.size:
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        packed = np.bitwise_or.reduceat(np.packbits(flags, axis=1), starts)  # eight copies at a time
        found[owners[starts]] = np.unpackbits(packed, axis=1, count=copies)
    return found
