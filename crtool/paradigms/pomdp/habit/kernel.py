"""The filter over recall and habits, compiled. Nothing is sampled, so it is smooth in θ.

A *track* is one user under one style, followed at all H points. It holds the chance of each recall
state and, given each, what is known of every habit. Bayes' rule on an action keeps that form but for two
approximations: habits are taken as independent given the recall state, and the x of a component as a Beta
with the right mean and variance.

When the recall state may have changed, the two versions of every habit mix. That is put off until the
habit is next used: its first row holds the share of the stored "recalling" version in each of today's.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.compiled import compiled, inlined, pass_on
from crtool.paradigms.pomdp.habit.tables import (
    FIRST_TERM,
    FIXED,
    HABIT,
    IF_NO,
    IF_YES,
    MEAN,
    N_TERMS,
    REMINDER_PLAN,
    SQUARE,
    WEIGHT,
    Tables,
)

RECALLING, UNINFORMED = 0, 1
END, UNLISTED = -1, 0
_LENGTH, _PRIOR, _KIND = 2, 4, 5  # columns of `Tables.terms`
_TINY = 1e-300  # keeps 0/0 at 0
_compiled = partial(compiled, fastmath=False)


class Habits(NamedTuple):
    rows: Floats  # (rows, 2, H): for each habit of each track, its shares and then its terms
    used: Ints  # (1,): how many rows are taken
    slots: Ints  # (tracks, habits): its first row; 0 if it has none; negative if it is to start afresh
    latest: Ints  # (tracks,): the head of a list of the habits used in this episode...
    links: Ints  # (rows,): ...and the next in that list


class SightingQueue(NamedTuple):
    """Sightings queue by age. Given the oldest that is held, newer ones survive by their prior odds."""

    marginals: Floats  # (tracks, 2, H): the chance of each recall state
    counts: Ints  # (tracks,): the length of the queue
    born: Ints  # (tracks, places): the step of each sighting
    held: Floats  # (tracks, places, H): its chance of being held, given that an older one is
    oldest: Floats  # (tracks, places, H): its chance of being the oldest that is held


def start(tracks: int, points: int) -> tuple[Habits, SightingQueue]:
    """Row 0 is never used, so that 0 can stand for no row."""
    slots, counts = np.zeros((tracks, 1), np.int32), np.zeros(tracks, np.int64)
    habits = Habits(
        np.zeros((1, 2, points)), np.ones(1, np.int64), slots, counts + END, np.zeros(1, np.int64)
    )
    queue = np.zeros((tracks, 1), np.int64), np.zeros((tracks, 1, points)), np.zeros((tracks, 1, points))
    return habits, SightingQueue(np.zeros((tracks, 2, points)), counts, *queue)


@inlined
def _mix(habits: Habits, track: int, came: Floats) -> None:
    """`came` is the (2, H) chance, in each recall state, of having been recalling just before."""
    rows, slot = habits.rows, habits.latest[track]
    while slot != END:
        for h in range(came.shape[1]):
            uninformed = rows[slot, UNINFORMED, h]
            gap = rows[slot, RECALLING, h] - uninformed
            rows[slot, RECALLING, h] = uninformed + came[RECALLING, h] * gap
            rows[slot, UNINFORMED, h] = uninformed + came[UNINFORMED, h] * gap
        slot = habits.links[slot]


@inlined
def _recall_habit(habits: Habits, tables: Tables, track: int, question: int, odds: Floats, at: int) -> int:
    """Bring a habit up to date, put its (2, H) chance of yes in `odds[at]`, and return its slot."""
    rows, terms, points = habits.rows, tables.terms, odds.shape[2]
    habit = tables.nodes[question, HABIT]
    first = tables.nodes[question, FIRST_TERM]
    count = tables.nodes[question, N_TERMS]
    slot = habits.slots[track, habit]
    if slot <= 0:
        if slot == 0:
            slot = habits.used[0]
            habits.used[0] += 1 + count
        slot = habits.slots[track, habit] = abs(slot)
        for term in range(count):
            for h in range(points):
                rows[slot + 1 + term, RECALLING, h] = rows[slot + 1 + term, UNINFORMED, h] = terms[
                    first + term, _PRIOR
                ]
    if habits.links[slot] == UNLISTED:
        habits.links[slot], habits.latest[track] = habits.latest[track], slot

    for h in range(points):
        odds[at, RECALLING, h] = odds[at, UNINFORMED, h] = 0.0
    for term in range(count):
        row, kind = slot + 1 + term, terms[first + term, _KIND]
        column, gain = _LENGTH * (kind == MEAN), 1.0 * (kind != SQUARE)
        if_recalling = gain * terms[first + term, column]
        if_uninformed = gain * terms[first + term, column + 1]
        for h in range(points):
            one, other = rows[row, RECALLING, h], rows[row, UNINFORMED, h]
            recalling = rows[slot, RECALLING, h] * one + (1 - rows[slot, RECALLING, h]) * other
            uninformed = rows[slot, UNINFORMED, h] * one + (1 - rows[slot, UNINFORMED, h]) * other
            rows[row, RECALLING, h], rows[row, UNINFORMED, h] = recalling, uninformed
            odds[at, RECALLING, h] += if_recalling * recalling
            odds[at, UNINFORMED, h] += if_uninformed * uninformed
    for h in range(points):
        rows[slot, RECALLING, h], rows[slot, UNINFORMED, h] = 1.0, 0.0
        odds[at, RECALLING, h] = min(odds[at, RECALLING, h], 1.0)  # rounding may pass it
        odds[at, UNINFORMED, h] = min(odds[at, UNINFORMED, h], 1.0)
    return slot


@inlined
def _learn(
    rows: Floats, slot: int, tables: Tables, question: int, no: Floats, yes: Floats, drift: float
) -> None:
    """Bayes' rule for one habit. `no` and `yes` are each answer's (2, H) likelihood ratios."""
    terms, first = tables.terms, tables.nodes[question, FIRST_TERM]
    for term in range(first, first + tables.nodes[question, N_TERMS]):
        row, kind = slot + 1 + term - first, terms[term, _KIND]
        for state in range(2):
            start, length = terms[term, state], terms[term, _LENGTH + state]
            if kind == FIXED:
                anew = drift * terms[term, _PRIOR]
                for h in range(no.shape[1]):
                    level = no[state, h] * (1 - start) + yes[state, h] * start
                    rows[row, state, h] = (1 - drift) * level * rows[row, state, h] + anew
            elif kind == WEIGHT:
                anew, anew_mean = drift * terms[term, _PRIOR], drift * terms[term + 1, _PRIOR]
                anew_square = drift * terms[term + 2, _PRIOR]
                for h in range(no.shape[1]):
                    level = (1 - drift) * (no[state, h] * (1 - start) + yes[state, h] * start)
                    slope = (1 - drift) * (yes[state, h] - no[state, h]) * length
                    w, m, s = rows[row, state, h], rows[row + 1, state, h], rows[row + 2, state, h]
                    cube = s * (2 * s * w - m * m - m * s) / (m * w + s * w - 2 * m * m + _TINY)  # a Beta's
                    rows[row, state, h] = level * w + slope * m + anew
                    rows[row + 1, state, h] = level * m + slope * s + anew_mean
                    rows[row + 2, state, h] = level * s + slope * cube + anew_square


@_compiled
def forget(
    habits: Habits, recall: SightingQueue, now: Ints, sighted: Bools, keep: Floats, for_good: bool
) -> None:
    """A step passes. `keep` is (ages, H); unless `for_good`, what is not kept may come to mind again."""
    marginals, held, oldest, points = recall.marginals, recall.held, recall.oldest, keep.shape[1]
    came, lost, kept = np.empty((2, points)), np.empty(points), np.empty(points)
    for track in range(len(now)):
        if now[track] < 0:
            continue
        if now[track] == 0:
            recall.counts[track] = 0
        count = recall.counts[track]
        recall.counts[track] += sighted[track]
        if now[track] == 0 or not for_good:
            for h in range(points):
                came[RECALLING, h] = came[UNINFORMED, h] = marginals[track, RECALLING, h]
                marginals[track, UNINFORMED, h] = (1 - keep[0, h]) ** count
                marginals[track, RECALLING, h] = 1 - marginals[track, UNINFORMED, h]
            _mix(habits, track, came)
        while now[track] == 0 and habits.latest[track] != END:
            slot = habits.latest[track]
            habits.latest[track], habits.links[slot] = habits.links[slot], UNLISTED
        if recall.counts[track] == 0:
            continue

        for h in range(points):
            lost[h], kept[h] = 0.0, 0.0 if for_good else marginals[track, RECALLING, h]
        for place in range(count if for_good else 0):
            age = now[track] - recall.born[track, place]
            for h in range(points):
                held[track, place, h] *= keep[age, h]
                oldest[track, place, h], lost[h] = pass_on(
                    oldest[track, place, h], lost[h], keep[age, h], held[track, place, h]
                )
                kept[h] += oldest[track, place, h]
        for h in range(points):
            caught, without = keep[0, h] * sighted[track], marginals[track, UNINFORMED, h] + lost[h]
            marginals[track, RECALLING, h] = kept[h] + without * caught
            marginals[track, UNINFORMED, h] = without * (1 - caught)
            came[RECALLING, h] = (kept[h] + lost[h] * caught) / (marginals[track, RECALLING, h] + _TINY)
            came[UNINFORMED, h] = lost[h] / (without + _TINY)
            if for_good and sighted[track]:
                held[track, count, h], oldest[track, count, h] = caught, without * caught
        if for_good:
            recall.born[track, count] = now[track]
        _mix(habits, track, came)


@_compiled
def remind(habits: Habits, recall: SightingQueue, tables: Tables, steps: Ints, for_good: bool) -> None:
    """Each track with a step is shown that sighting again, and takes it in as its habit has it."""
    rows, marginals, points = habits.rows, recall.marginals, recall.marginals.shape[2]
    question = tables.plans[REMINDER_PLAN, 0]
    odds, came, lacking = np.empty((1, 2, points)), np.zeros((2, points)), np.empty(points)
    no, yes, count = np.zeros((2, points)), np.zeros((2, points)), tables.nodes[question, N_TERMS]
    split = np.empty((1 + count, 2, points))  # without recall: the habit if the hint is taken, and if not
    for track in range(len(steps)):
        if steps[track] < 0:
            continue
        slot = _recall_habit(habits, tables, track, question, odds, 0)
        end, passed = recall.counts[track], False
        for h in range(points):
            lacking[h] = 0.0
        for place in range(end if for_good else 0):
            same = recall.born[track, place] == steps[track]
            for h in range(points):
                if same and not passed:
                    recall.held[track, place, h] += (1 - recall.held[track, place, h]) * odds[0, RECALLING, h]
                elif passed and not same:
                    lacking[h] += recall.oldest[track, place, h]
            passed |= same
        for h in range(points):
            before, taking = marginals[track, RECALLING, h], odds[0, UNINFORMED, h]
            restored = marginals[track, UNINFORMED, h] * taking
            marginals[track, RECALLING, h] += restored
            marginals[track, UNINFORMED, h] *= 1 - taking
            came[RECALLING, h] = before / (before + restored + _TINY)
            yes[RECALLING, h], no[UNINFORMED, h] = 1 / (taking + _TINY), 1 / (1 - taking + _TINY)
            if for_good:  # it queues again, for those whose place in the queue is past it
                recall.oldest[track, end, h] = restored
                recall.held[track, end, h] = odds[0, RECALLING, h] * lacking[h] / (before + _TINY)
            for row in range(1, 1 + count):
                split[row, RECALLING, h] = split[row, UNINFORMED, h] = rows[slot + row, UNINFORMED, h]
        if for_good:
            recall.born[track, end], recall.counts[track] = steps[track], end + 1
        _learn(split, 0, tables, question, no, yes, 0.0)
        _mix(habits, track, came)
        for h in range(points):
            rows[slot, RECALLING, h] = 1.0
            for row in range(1, 1 + count):
                rows[slot + row, RECALLING, h] *= came[RECALLING, h]
                rows[slot + row, RECALLING, h] += (1 - came[RECALLING, h]) * split[row, RECALLING, h]
                rows[slot + row, UNINFORMED, h] = split[row, UNINFORMED, h]


@_compiled
def predict(habits: Habits, tables: Tables, plans: Ints, masses: Floats, longest: int) -> Floats:
    """(tracks, A): the chance of each action but for lapses, summed over (tracks, 2, H) masses."""
    points = masses.shape[2]
    chances, odds = np.zeros((len(plans), tables.yields.shape[1])), np.empty((1, 2, points))
    reach = np.zeros((longest, 2, points))
    for track, plan in enumerate(plans):
        if plan < 0:
            continue
        first, end = tables.plans[plan, 0], tables.plans[plan, 1]
        for state in range(2):
            for h in range(points):
                reach[0, state, h] = masses[track, state, h]
        for i in range(end - first):
            if_yes, if_no, total = tables.nodes[first + i, IF_YES], tables.nodes[first + i, IF_NO], 0.0
            if if_yes:
                _recall_habit(habits, tables, track, first + i, odds, 0)
            for state in range(2):
                for h in range(points):
                    here, reach[i, state, h] = reach[i, state, h], 0.0
                    if if_yes:
                        reach[if_yes, state, h] += here * odds[0, state, h]
                        reach[if_no, state, h] += here * (1 - odds[0, state, h])
                    else:
                        total += here
            for action in range(chances.shape[1]):
                chances[track, action] += total * tables.yields[first + i, action]
    return chances


@_compiled
def condition(
    habits: Habits,
    recall: SightingQueue,
    tables: Tables,
    plans: Ints,
    actions: Ints,
    lapses: Floats,
    longest: int,
    drift: float,
) -> Floats:
    """(tracks, H): the chance of each track's action. A track whose plan is negative is passed over."""
    marginals, nodes, points = recall.marginals, tables.nodes, len(lapses)
    chances, slots = np.ones((len(plans), points)), np.empty(longest, np.int64)
    odds, no, yes = np.empty((longest, 2, points)), np.empty((2, points)), np.empty((2, points))
    leads = np.empty((longest, 2, points))  # the action's chance from each node on
    reach = np.empty((longest, 2, points))  # the chance of reaching it, over that of the action
    for track, plan in enumerate(plans):
        if plan < 0:
            continue
        first = tables.plans[plan, 0]
        count = tables.plans[plan, 1] - tables.plans[plan, 0]
        action = actions[track]
        for i in range(count - 1, -1, -1):
            if_yes = nodes[first + i, IF_YES]
            if_no = nodes[first + i, IF_NO]
            gives = tables.yields[first + i, action]
            slots[i] = _recall_habit(habits, tables, track, first + i, odds, i) if if_yes and gives else 0
            for state in range(2):
                if slots[i]:
                    for h in range(points):
                        chance, reach[i, state, h] = odds[i, state, h], 0.0
                        leads[i, state, h] = (
                            chance * leads[if_yes, state, h] + (1 - chance) * leads[if_no, state, h]
                        )
                else:  # an end, or a question that cannot lead to the action and so learns nothing
                    for h in range(points):
                        leads[i, state, h], reach[i, state, h] = gives, 0.0

        for h in range(points):
            slip = lapses[h] / tables.yields.shape[1]
            recalling = slip + (1 - lapses[h]) * leads[0, RECALLING, h]
            uninformed = slip + (1 - lapses[h]) * leads[0, UNINFORMED, h]
            total = chances[track, h] = (
                marginals[track, RECALLING, h] * recalling + marginals[track, UNINFORMED, h] * uninformed
            )
            reach[0, RECALLING, h] = (1 - lapses[h]) / recalling if recalling > _TINY else 0.0
            reach[0, UNINFORMED, h] = (1 - lapses[h]) / uninformed if uninformed > _TINY else 0.0
            # A refuted point is out for good, but its numbers must stay finite.
            yes[RECALLING, h] = recalling / total if total > _TINY else 1.0
            marginals[track, RECALLING, h] *= yes[RECALLING, h]
            marginals[track, UNINFORMED, h] *= uninformed / total if total > _TINY else 1.0
        for place in range(min(recall.counts[track], recall.oldest.shape[1])):
            for h in range(points):
                recall.oldest[track, place, h] *= yes[RECALLING, h]
        for i in range(count):
            if not slots[i]:
                continue
            if_yes, if_no = nodes[first + i, IF_YES], nodes[first + i, IF_NO]
            for state in range(2):
                for h in range(points):
                    elsewhere = max(1 - reach[i, state, h] * leads[i, state, h], 0.0)
                    no[state, h] = elsewhere + reach[i, state, h] * leads[if_no, state, h]
                    yes[state, h] = elsewhere + reach[i, state, h] * leads[if_yes, state, h]
                for h in range(points):
                    reach[if_yes, state, h] += reach[i, state, h] * odds[i, state, h]
                for h in range(points):
                    reach[if_no, state, h] += reach[i, state, h] * (1 - odds[i, state, h])
            _learn(habits.rows, slots[i], tables, first + i, no, yes, drift)
    return chances
