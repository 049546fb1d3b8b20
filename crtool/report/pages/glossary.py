"""The terms of a report, each defined in the section where it first appears."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from crtool.core.description import Description
from crtool.core.parameters import HALF_LIFE, LAPSE, THETA, spoken
from crtool.report.pages.layout import Section

_GLOSSARY = {
    "credible interval": "A range that holds the true value with the stated probability, given the data, "
    "the model and the prior.",
    "confidence interval": "A range, computed without a prior, that would hold the true value in the stated "
    "share of repeated studies.",
    "posterior predictive check": "Data are simulated from the fitted model, and set beside the real data.",
    "posterior": "How probable each value of a parameter is, after seeing the data. An estimate is its "
    "mean, which for a half-life is geometric.",
    "prior": "How probable each value of a parameter was taken to be, before seeing the data.",
    "MAP": "The maximum a posteriori estimate: the single most probable value.",
    "marginal likelihood": "The probability of the data under a model, averaged over its prior, so that "
    "needless flexibility costs. It is given as a natural logarithm. Higher is better, but only among "
    "models of the same data.",
    "Bayes factor": "The ratio of two models' marginal likelihoods. A log Bayes factor of 0 favours neither, "
    "and one of 3 is odds of 20 to 1.",
    "hierarchical model": "A model in which participants' parameters come from their group's distribution, "
    "so that each estimate is informed by the others.",
    "effective sample size": "How many independent draws a sampler's output is worth. With a few hundred, "
    "another seed gives nearly the same estimates.",
    "R-hat": "How far a sampler's independent runs disagree. It should be under 1.05, and 1 is agreement.",
    "standard error": "How far a figure would typically move if its sampling were repeated.",
    "P(rise)": "The posterior probability that a difference is above 0, or a ratio above 1.",
    "scripted player": "A simulated person who follows fixed rules, and shares no code with the model.",
}
_USUALLY = {
    THETA: "the memory bound, where 0 is a perfect memory and 1 is none",
    HALF_LIFE: "the delay after which half of what can be forgotten is lost",
    LAPSE: "the probability of a response that is made at random",
}


def parameter_terms(parts: Sequence[Description], names: Iterable[str]) -> dict[str, str]:
    """Each as the first part to define it has it. Any of these `names` that none defines says so."""
    meanings = {name: text for part in reversed(parts) for name, text in part.meanings.items()}
    for name in names:
        usually = f" In crtool's own models it is {_USUALLY[name]}." if name in _USUALLY else ""
        meanings.setdefault(name, f"No definition came with this result.{usually}")
    return {spoken(name): text for name, text in meanings.items()}


def with_definitions(sections: Sequence[Section], own: Mapping[str, str]) -> Iterator[Section]:
    """A term that is only used in another's definition is defined after that one."""
    waiting = {**_GLOSSARY, **own}
    for section in sections:
        found = dict(section.definitions)
        texts = ["\n".join(_texts(section))]
        for text in texts:
            places = {term: match.start() for term in waiting if (match := _pattern(term).search(text))}
            for term in sorted(places, key=places.__getitem__):
                texts.append(found.setdefault(term, waiting.pop(term)))
        yield replace(section, definitions=found)


def _pattern(term: str) -> re.Pattern[str]:
    """A "posterior predictive check" is no use of "posterior", and a map is no MAP."""
    words = "[ _]".join(map(re.escape, term.split()))
    return re.compile(rf"(?<!\w){words}s?(?!\w| predictive)", 0 if term.isupper() else re.IGNORECASE)


def _texts(section: Section) -> Iterator[str]:
    yield from (*section.paragraphs[:1], section.title, *section.items, *section.paragraphs[1:])
    yield from (*section.equations, *section.definitions, *section.figures)
    for title, rows in section.tables.items():
        for row in rows:
            yield from (title, *row, *(cell for cell in row.values() if isinstance(cell, str)))
