"""Plans of questions, numbered and laid out as arrays for the kernel."""

import threading
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from crtool.core.arrays import Floats, Ints, widened
from crtool.paradigms.pomdp.habit.priors import ADVICE, REMINDER, Prior, Style
from crtool.paradigms.pomdp.habit.questions import FOLLOW_ADVICE, Node, Question, Situation, plan

# What is known of a habit is a few *terms*. A component has three: its weight times 1, E[x] and E[x²].
# One that does not depend on x has only its weight.
WEIGHT, MEAN, SQUARE, FIXED = range(4)
HABIT, FIRST_TERM, N_TERMS, IF_YES, IF_NO = range(5)
# The first two plans only ask whether a hint is followed: yes gives action 0.
REMINDER_PLAN, ADVICE_PLAN = range(2)


class Tables(NamedTuple):
    plans: Ints  # (plans, 2): the first node and the end. A node comes before those that it leads to.
    nodes: Ints  # (nodes, 5): see above. Answers lead to places in the plan, which are 0 for an end.
    yields: Floats  # (nodes, A): at an end the chance of each action; at a question, 1 if it can follow
    # (terms, 6): its span's start when recalling and uninformed, both lengths, prior value, kind
    terms: Floats


class Catalogue:
    """The plans of every situation met so far, under each style."""

    def __init__(self, styles: Sequence[Style], n_actions: int, waits: tuple[int, ...], slips: bool) -> None:
        self.styles, self._setting = styles, (n_actions, waits, slips)
        self._lock = threading.Lock()
        self._firsts: dict[tuple[Any, ...], int] = {}
        whole = np.zeros((1, 2), np.int64), np.zeros((1, 5), np.int64)
        self.tables = Tables(*whole, np.zeros((1, n_actions)), np.zeros((1, 6)))
        self.habits: dict[Hashable, int] = {}
        self.most_nodes = self.most_terms = 0  # in one plan
        self._priors: dict[Prior, tuple[int, int]] = {}
        self._n_plans = self._n_nodes = self._n_terms = 0
        self._add(Question("reminder", REMINDER, (0,), ()))
        self._add(Question(FOLLOW_ADVICE, ADVICE, (0,), ()))

    @property
    def most_rows(self) -> int:
        """That a track can need in one step, for a plan and a reminder."""
        return self.most_nodes + self.most_terms + 1 + 3 * len(REMINDER)

    def plans(self, situations: list[tuple[Any, ...]]) -> Ints:
        """(U, styles), from the fields of each user's `Situation`."""
        with self._lock:  # live sessions share a catalogue
            firsts = [self._firsts.get(fields) or self._write(Situation(*fields)) for fields in situations]
        return np.array(firsts)[:, None] + np.arange(len(self.styles))

    def _write(self, at: Situation) -> int:
        self._firsts[at] = first = self._n_plans
        for style in self.styles:
            self._add(plan(at, style, *self._setting))
        return first

    def _add(self, root: Node) -> None:
        nodes = list(reversed(_ends_first(root, {}).values()))
        places = {id(node): place for place, node in enumerate(nodes)}
        first, end = self._n_nodes, self._n_nodes + len(nodes)
        self._make_room(plans=self._n_plans + 1, nodes=end, yields=end)
        self.tables.plans[self._n_plans] = first, end
        rows, yields = self.tables.nodes[first:end], self.tables.yields[first:end]
        for place, node in reversed(list(enumerate(nodes))):
            if isinstance(node, Question):
                habit = self.habits.setdefault(node.habit, len(self.habits))
                answers = [places[id(node.yes)], places[id(node.no)]]
                rows[place] = (habit, *self._place(node.prior), *answers)
                yields[place] = yields[answers].any(axis=0)
            elif node:
                yields[place, node] = 1 / len(node)
        self.most_nodes = max(self.most_nodes, len(nodes))
        self.most_terms = max(self.most_terms, int(rows[:, N_TERMS].sum()))
        self._n_plans, self._n_nodes = self._n_plans + 1, end

    def _place(self, prior: Prior) -> tuple[int, int]:
        if prior not in self._priors:
            terms = []
            for weight, recalling, uninformed, (alpha, beta) in prior:
                spans = (
                    recalling[0],
                    uninformed[0],
                    recalling[1] - recalling[0],
                    uninformed[1] - uninformed[0],
                )
                mean = weight * alpha / (alpha + beta)
                values = {WEIGHT: weight, MEAN: mean, SQUARE: mean * (alpha + 1) / (alpha + beta + 1)}
                for kind, value in (values if any(spans[2:]) else {FIXED: weight}).items():
                    terms.append((*spans, value, kind))
            first, self._n_terms = self._n_terms, self._n_terms + len(terms)
            self._make_room(terms=self._n_terms)
            self.tables.terms[first : self._n_terms] = terms
            self._priors[prior] = first, len(terms)
        return self._priors[prior]

    def _make_room(self, **lengths: int) -> None:
        wider = {name: widened(getattr(self.tables, name), length) for name, length in lengths.items()}
        self.tables = self.tables._replace(**wider)


def _ends_first(node: Node, found: dict[int, Node]) -> dict[int, Node]:
    if id(node) not in found:
        if isinstance(node, Question):
            _ends_first(node.yes, found)
            _ends_first(node.no, found)
        found[id(node)] = node
    return found
