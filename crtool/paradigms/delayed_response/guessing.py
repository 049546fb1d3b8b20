"""Biased guesses. In each condition a person guesses each option at a rate of their own, which is summed out.

With m the chance of choosing the cue from memory and g those rates, a choice c has the probability
m·[c is the cue] + (1 − m)·g_c. The prior of g is a Dirichlet, centred on the guesses of the other people in
the same group and condition.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.records import UNKNOWN
from crtool.paradigms.delayed_response.task import Trials

PRIOR_GUESSES = 3.0  # for each option: the prior weighs as much as so many guesses
_NEWTON_STEPS = 2
_UNEVEN = 2.58  # standard deviations of a χ², which even guesses pass in about one study in 200


def has_choices(trials: Trials) -> bool:
    """Whether guesses can be told from recall. They cannot if the cue is always the same."""
    cues = trials.cues[trials.scored]
    return bool(cues.size and cues.min() != UNKNOWN and np.ptp(cues) and (trials.choices != UNKNOWN).any())


def may_be_biased(trials: Trials, options: int) -> bool:
    """Whether errors favour some options; or cues do, so that even a slight bias would move accuracy."""
    cues, errors = _by_option(trials, options)
    trials_in_all, wrong = cues.sum(axis=-1, keepdims=True), errors.sum(axis=-1, keepdims=True)
    expected = wrong * (trials_in_all - cues) / np.maximum(trials_in_all * (options - 1), 1)
    return _is_uneven(errors, expected) or _is_uneven(cues, trials_in_all / options + 0 * cues)


def _is_uneven(counts: Floats, expected: Floats) -> bool:
    """By χ², over everyone and for the most uneven person. Its cube root is nearly normal."""
    terms = np.divide((counts - expected) ** 2, expected, out=np.zeros_like(expected), where=expected > 0)
    freedoms = ((expected > 0).sum(axis=-1) - 1).clip(0).ravel()
    sums, freedoms = terms.sum(axis=-1).ravel()[freedoms > 0], freedoms[freedoms > 0]
    if not len(sums):
        return False
    sums, freedoms = np.append(sums, sums.sum()), np.append(freedoms, freedoms.sum())
    scores = (np.cbrt(sums / freedoms) - 1 + 2 / (9 * freedoms)) / np.sqrt(2 / (9 * freedoms))
    return bool(scores[-1] > _UNEVEN or scores.max() > np.sqrt(_UNEVEN**2 + 2 * np.log(len(sums))))


def _by_option(trials: Trials, options: int) -> Floats:
    """(cues or wrong choices, participants, conditions, options): how many there were."""
    shape = len(trials.participants), trials.n_levels, options
    known, cells = trials.scored & (trials.choices != UNKNOWN), trials.unit_of * options
    places = (cells + trials.cues)[known], (cells + trials.choices)[known & ~trials.correct]
    return np.array([np.bincount(one, minlength=np.prod(shape)) for one in places], float).reshape(2, *shape)


@dataclass(frozen=True, eq=False)
class Guessing:
    options: int
    totals: Mapping[str | None, Floats]  # `_by_option`, summed over each group

    @classmethod
    def of(cls, trials: Trials, options: int) -> "Guessing":
        counts, groups = _by_option(trials, options), np.array(trials.groups or [None] * len(trials.lengths))
        return cls(options, {group: counts[:, groups == group].sum(axis=1) for group in set(groups.tolist())})

    def priors(self, trials: Trials) -> tuple[Floats, Floats]:
        """Each participant's wrong choices and their prior, both (participants, conditions, options).

        An option is chosen wrongly, when it is not the cue, in proportion to its rate. So the prior needs no
        model of memory, and is the same for all of them.
        """
        own = _by_option(trials, self.options)
        groups = trials.groups or [None] * len(trials.participants)
        cues, errors = np.stack([self.totals[group] for group in groups], axis=1) - own
        occasions = cues.sum(axis=-1, keepdims=True) - cues
        usual = (errors.sum(axis=-1, keepdims=True) + 1) / (occasions.sum(axis=-1, keepdims=True) + 1)
        rates = (errors + PRIOR_GUESSES) / (occasions + PRIOR_GUESSES / usual)
        # With nobody else to go by, the prior is flat.
        weight = 1 + (PRIOR_GUESSES - 1) * (others := errors.mean(axis=-1, keepdims=True)) / (others + 10)
        return own[1], weight * rates / rates.mean(axis=-1, keepdims=True)


def summed_over_guesses(
    remembers: Floats, cues: Ints, counts: Floats, errors: Floats, prior: Floats
) -> tuple[Floats, Floats]:
    """The (H,) log-likelihood but for each error's factor 1 − m, and the (options, H) expected rates.

    `remembers` is m, (n, H), for n kinds of right answer with these `cues` and `counts`. Which right answers
    were guesses is not known. With their expected number the integral is Dirichlet's, and Laplace's method
    corrects it for the rest.
    """
    from scipy.special import gammaln

    by_option = (np.arange(len(prior))[:, None] == cues) * counts.astype("f")
    remembers, certain = remembers.astype("f"), (errors + prior).astype("f")[:, None]
    forgets, rates = 1 - remembers, np.full((len(prior), 1), 1 / len(prior), "f")
    for step in range(_NEWTON_STEPS + 2):
        guessed = forgets * rates[cues]
        guessed /= (right := remembers + guessed)
        guesses, curvatures = certain + by_option @ guessed, certain + by_option @ (guessed * guessed)
        if step == 0:
            rates = guesses / guesses.sum(axis=0)
        elif step <= _NEWTON_STEPS:
            total = (rates * guesses / curvatures).sum(axis=0) / (rates**2 / curvatures).sum(axis=0)
            rates = rates * np.exp(((guesses - total * rates) / curvatures).clip(-1, 1))
            rates /= rates.sum(axis=0)
    guesses = guesses.astype(float)
    dirichlet = gammaln(guesses).sum(axis=0) - gammaln(guesses.sum(axis=0))
    dirichlet -= gammaln(prior).sum() - gammaln(prior.sum())
    sharp, blunt = (np.log(h).sum(0) + np.log((rates**2 / h).sum(0)) for h in (guesses, curvatures))
    rest = counts @ np.log(right) - ((guesses - certain) * np.log(rates)).sum(axis=0)
    return rest + dirichlet + (sharp - blunt) / 2, rates
