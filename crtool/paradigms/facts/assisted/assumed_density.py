"""The assistant's filter for search and Pairs: assumed-density filtering under the rule of `exploring`.

Under each θ it keeps each slot's own chance of being recalled, and after every action it drops how the slots
depend on each other. A person's habits are a mixture of a few styles of exploring, whose shares are learned
from soft counts. Arrays are (users, slots, values of θ), unless they say otherwise.
"""

from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.compiled import compiled, pass_on
from crtool.core.memory import Memory
from crtool.core.model import BoundModel
from crtool.core.parameters import THETA, Points
from crtool.finite.steps import NO_HINT
from crtool.paradigms.facts.assisted.guide import Cues, Scene
from crtool.paradigms.facts.assisted.tracking import HEED, HEED_PRIOR, Answer, FactBatch, Outlook
from crtool.paradigms.facts.exploring import Exploring
from crtool.paradigms.facts.race import ONE, F, slowed
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.survival import survival
from crtool.paradigms.facts.task import MAX_EPISODE_STEPS, FactTask

LAPSE = 0.03
# The chance of taking a known pair at once, on each occasion of `Offer`. A second flip always takes it.
EAGERNESS = np.array([0.02, 0.5, 0.99], F)
EAGERNESS_PRIOR = np.array([[0.25, 0.25, 0.5], [0.05, 0.15, 0.8], [0, 0, 1]], F)
# The prior counts of exploring without regard to memory, of the first style, and of each further one.
_COUNTS = (0.3, 0.4, 0.1)
_FADING = 0.07  # of the counts, at each exploring action: the first were made before the style was known
POWER = 0.7  # of the likelihood, which would otherwise be too sure of θ
_ALMOST = F(1 - 1e-6)  # keeps a sure recall from dividing by zero
_WIDEST_LOG_ODDS = 30
_BATCH_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class AssumedDensityModel(BoundModel):
    task: FactTask
    memory: Memory
    rule: Exploring

    @property
    def method(self) -> str:
        return "the assumed-density filter"

    def start(self, points: Points, users: int, rng: np.random.Generator) -> "AssumedDensityBatch":
        return AssumedDensityBatch(self, points, users)

    def batch_size(self, points: int) -> int:
        return max(1, _BATCH_CELLS // (points * self.task.slots))


class Traces:
    """For each slot, the chances that an older sighting survives, and that only the newest does."""

    def __init__(self, memory: Memory, points: Points, users: int, slots: int) -> None:
        keep, _, self._returns = survival(memory, points, MAX_EPISODE_STEPS)
        self._keep, self._thetas = keep.astype(F), points[THETA].astype(F)
        # `_held` is the newest's chance given no actions; under retrieval, the number of sightings.
        self._older, self._newest, self._held = np.zeros((3, users, slots, len(self._thetas)), F)
        self._ages = np.zeros((2, users, slots), np.int64)

    @property
    def recall(self) -> Floats:
        return self._older + self._newest

    def clear(self, users: Bools) -> None:
        self._older[users] = self._newest[users] = self._held[users] = 0

    def sight(self, where: tuple[Ints, ...], chances: Floats | float) -> None:
        """One is made with these chances. The earlier sightings count as one, as old as their latest."""
        users, slots = where
        self._older[users, slots] = before = self._older[users, slots] + self._newest[users, slots]
        self._newest[users, slots] = (1 - before) * chances
        self._held[users, slots] = self._held[users, slots] * self._returns + chances
        self._ages[0, users, slots], self._ages[1, users, slots] = self._ages[1, users, slots], -1

    def forget(self) -> None:
        """Eq. 3."""
        if self._returns:
            self._older[:], self._newest[:] = 1 - self._thetas**self._held, 0
        else:
            _fade(self._older, self._newest, self._held, self._ages, self._keep)

    def revise(self, recall: Floats) -> None:
        """An action says the same of whichever sighting survives."""
        ratios = recall / np.maximum(self.recall, F(1e-20))
        self._older *= ratios
        self._newest *= ratios


class AssumedDensityBatch(FactBatch):
    def __init__(self, model: AssumedDensityModel, points: Points, users: int) -> None:
        self._rule, self._users, size = model.rule, np.arange(users), len(points[THETA])
        self._traces = Traces(model.memory, points, users, model.task.slots)
        self._styles = model.rule.styles.astype(F)
        self._prior_counts = np.array(_COUNTS, F).repeat([1, 1, len(self._styles) - 1])[:, None]
        self._counts = np.zeros((users, 1 + len(self._styles), size), F)
        self._eagerness = np.zeros((users, *EAGERNESS_PRIOR.shape, size), F)  # by occasion and level
        self._heed = np.zeros((users, len(HEED), size), F)
        self.new_users(np.ones(users, dtype=bool))

    def new_users(self, which: Bools) -> None:
        self._counts[which] = self._prior_counts
        self._eagerness[which], self._heed[which] = EAGERNESS_PRIOR[..., None], HEED_PRIOR[:, None]

    def see(self, shown: tuple[Scene, Cues]) -> None:
        scene, cues = shown
        self._traces.clear(scene.steps == 0)
        self._traces.sight(np.nonzero(scene.sighted), 1.0)
        self._traces.forget()
        self._available, features, _, self._occasion = self._rule.offer(scene.views)
        self._seen, self._scored = scene.seen != NOTHING, np.asarray(cues.allowed.any(axis=1))
        logits = np.where(self._available[:, None], self._styles @ features.transpose(0, 2, 1), -np.inf)
        logits = np.maximum(logits - logits.max(axis=2, keepdims=True), -_WIDEST_LOG_ODDS)
        self._odds = np.exp(logits, dtype=F) * self._available[:, None]  # (U, styles, slots)
        self._open = self._rule.open_slots(scene.views)
        self._wanted = self._rule.wanted(scene.views, scene.seen)  # by one who recalled everything
        self._mates = self._rule.mates(scene.seen)

    def wait(self, steps: int) -> None:
        for _ in range(steps):
            self._traces.forget()

    def recall(self, weights: Floats) -> Floats:
        return _mean(self._traces.recall, weights).clip(0, 1)

    def outlook(self, weights: Floats) -> Outlook:
        recall, shares = self.recall(weights), _mean(self._shares(), weights)
        heed, eager = _mean(self._heed, weights), _mean(self._eagerness[self._users, self._occasion], weights)
        lost, eager = 1 - recall, eager @ EAGERNESS
        rates = self._odds * lost[:, None]
        rivals = rates.sum(axis=2, keepdims=True) - rates
        explored = (shares[:, None, 1:] @ (rates / (self._odds + rivals + 1e-30)))[:, 0]
        completes = self._wanted * lost * self._mate_recall(recall[..., None])[..., 0] * eager[:, None]
        is_due = (self._open != NOTHING) & self._wanted.any(axis=1)  # then only the partner matters
        sway = np.where(is_due[:, None], self._wanted * lost, (completes + explored).clip(0, 1) * self._seen)
        return Outlook(recall, sway, heed[:, 0], np.column_stack([eager, shares[:, 0]]))

    def condition(self, answered: Answer) -> Floats:
        (actions, reminded, suggested), users = answered, self._users
        heed, hinted = HEED.astype(F) @ self._heed, np.nonzero(reminded)
        if len(hinted[0]):
            self._traces.sight(hinted, heed[hinted[0]])
        recall = self._traces.recall * _ALMOST
        lost, levels = 1 - recall, self._eagerness[users, self._occasion]
        eager, evenly = EAGERNESS @ levels, F(1) / self._available.sum(axis=1, dtype=F)[:, None]

        # They may take a slot that they know to be wanted. A known pair counts once for each of its cards.
        known = self._wanted[..., None] * recall * self._mate_recall(recall)
        part = np.where(self._open == NOTHING, F(0.5), ONE)[:, None]
        none_known, own = (1 - known).prod(axis=1) ** part, known[users, actions]
        takes = own * part / (1 + known.sum(axis=1) * part - own)
        # Or else they explore, which says something of what they knew.
        explores = 1 - eager + eager * none_known
        lost_if_exploring = lost * (1 - eager[:, None] + (eager * none_known)[:, None] / (1 - known))
        lost_if_exploring = np.minimum(lost_if_exploring / explores[:, None], ONE)
        shares = self._shares()
        ways, lost_if_racing = _race(lost_if_exploring, self._odds, self._seen, actions, shares)
        ways[:, 0] = shares[:, 0] * evenly
        finds = ways.sum(axis=1)

        follows = (suggested != NO_HINT)[:, None] * heed
        slips, means = (1 - follows) * LAPSE * evenly, (1 - follows) * (1 - LAPSE)
        obeys = follows * (actions == suggested)[:, None]
        totals = obeys + slips + means * (eager * takes + explores * finds)

        # Each way of having come to the action, by its posterior chance.
        weight = self._scored[:, None] * means / totals
        took, ways = weight * eager * takes, ways * (weight * explores)[:, None]
        after = lost + ways[:, :1] * (lost_if_exploring - lost)
        after += ways[:, 1:].sum(axis=1, keepdims=True) * (lost_if_racing - lost)
        for slots in (actions, self._mates[users, actions]):
            after[users, slots] -= (slots != NOTHING)[:, None] * took * lost[users, slots]
        self._traces.revise((1 - after).clip(0, 1) * self._seen[..., None])
        self._counts += ways - _FADING * (self._counts - self._prior_counts) * ways.sum(axis=1, keepdims=True)
        gains = weight * (takes - (1 - none_known) * finds)
        levels *= 1 + (EAGERNESS[:, None] - eager[:, None]) * gains[:, None]
        self._eagerness[users, self._occasion] = levels / levels.sum(axis=1, keepdims=True)

        if len(hinted[0]) or follows.any():
            heeded = np.where(follows > 0, obeys / totals, heed)
            ratios = (1 - after[hinted]) / recall[hinted]
            heeded[hinted[0]] = (heeded[hinted[0]] * ratios).clip(0, 1)
            self._heed *= (
                1 + (HEED[:, None] - heed[:, None]) * ((heeded - heed) / (heed * (1 - heed)))[:, None]
            )
            self._heed /= self._heed.sum(axis=1, keepdims=True)
        return np.where(self._scored[:, None], totals, 1).astype(float) ** POWER

    def _shares(self) -> Floats:
        """(U, 1 + styles, Θ), of the ways of exploring."""
        return self._counts / self._counts.sum(axis=1, keepdims=True)

    def _mate_recall(self, recall: Floats) -> Floats:
        """An open card is in sight."""
        return np.where(
            (self._open == NOTHING)[:, None, None], recall[self._users[:, None], self._mates], ONE
        )


def _mean(values: Floats, weights: Floats) -> Floats:
    """Over θ."""
    return (values @ weights[..., None].astype(F))[..., 0].astype(float)


@compiled
def _fade(older: Floats, newest: Floats, held: Floats, ages: Ints, keep: Floats) -> None:
    for user in range(older.shape[0]):
        for slot in range(older.shape[1]):
            for which in range(2):
                ages[which, user, slot] = min(ages[which, user, slot] + 1, len(keep) - 1)
            of_older, of_newest = keep[ages[0, user, slot]], keep[ages[1, user, slot]]
            old, new, prior = older[user, slot], newest[user, slot], held[user, slot]
            for point in range(len(old)):
                prior[point] *= of_newest[point] * (prior[point] > 1e-15)  # or it would soon be denormal
                old[point], passing = pass_on(old[point] * (old[point] > 1e-15), 0.0, of_older[point], 0.0)
                new[point], _ = pass_on(
                    new[point] * (new[point] > 1e-15), passing, of_newest[point], prior[point]
                )


@compiled
def _race(lost: Floats, odds: Floats, seen: Bools, actions: Ints, shares: Floats) -> tuple[Floats, Floats]:
    """The chance of each style and of its drawing the chosen slot; and then, that each slot is lost."""
    _, slots, size = lost.shape
    ways, after = np.zeros_like(shares), np.zeros_like(lost)
    rates, wins, total = np.empty(size, F), np.empty(size, F), np.empty(size, F)
    for user in range(len(actions)):
        chosen = actions[user]
        total[:] = 1e-30
        for style in range(odds.shape[1]):
            own = certain = odds[user, style, chosen]
            for slot in range(slots):
                certain += odds[user, style, slot] * F(slot != chosen and not seen[user, slot])
            rates[:], wins[:] = certain, own / certain
            for slot in range(slots):
                rival = odds[user, style, slot]
                if slot != chosen and seen[user, slot] and rival > 0:
                    for point in range(size):
                        rates[point], wins[point] = slowed(
                            rates[point], wins[point], rival, lost[user, slot, point]
                        )
            for point in range(size):
                wins[point] *= shares[user, 1 + style, point]
                ways[user, 1 + style, point] = wins[point] * lost[user, chosen, point]
                total[point] += wins[point]
            for slot in range(slots):
                rival = odds[user, style, slot]
                for point in range(size):
                    silent = lost[user, slot, point] * rates[point] / (rates[point] + rival)
                    after[user, slot, point] += (
                        wins[point] * silent / (silent + (ONE - lost[user, slot, point]))
                    )
        for slot in range(slots):
            for point in range(size):
                after[user, slot, point] = ONE if slot == chosen else after[user, slot, point] / total[point]
    return ways, after
