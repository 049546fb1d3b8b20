"""What a model, a memory or a choice rule says of itself. Results store it, and reports print it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from crtool.core.arguments import checked_class
from crtool.core.errors import InputError

ZHU_2026 = (
    "Zhu, Y., Katt, S. and Kaski, S. (2026). More than irrational: Modeling belief-biased agents. "
    "Proceedings of the AAAI Conference on Artificial Intelligence."
)
RANDOM_LAPSE = "The probability of a response that is made at random, whatever is remembered."
NOISE = "How noisy choices are. The higher it is, the less the best action is preferred."


@checked_class
@dataclass(frozen=True)
class Description:
    """Set one as the `description` of your own model, memory or choice rule, and the report prints it.

    `summary` says in a few sentences what it assumes. `equations` are lines of text, in which `^{...}` is
    raised and `_{...}` is lowered. `meanings` defines each parameter, by its name. `nuisance` names the
    parameters that the report sets apart in an appendix, and a `caution` stands beside the finding.
    """

    summary: str = ""
    equations: Sequence[str] = ()
    meanings: Mapping[str, str] = field(default_factory=dict)
    references: Sequence[str] = ()
    title: str = ""
    nuisance: Sequence[str] = ()
    caution: str = ""

    def __post_init__(self) -> None:
        pairs = self.meanings.items() if isinstance(self.meanings, Mapping) else [(None, None)]
        if not all(isinstance(name, str) and isinstance(text, str) for name, text in pairs):
            raise InputError("Description: meanings must be a dict of parameters' names and sentences.")
        object.__setattr__(self, "meanings", dict(self.meanings))
        for name in ("equations", "references", "nuisance"):
            object.__setattr__(self, name, list(getattr(self, name)))


def description_of(owner: object, title: str) -> Description:
    """Its own, under this title unless it has one. A subclass may act otherwise, so it inherits none."""
    own = getattr(owner, "__dict__", {}).get("description", vars(type(owner)).get("description"))
    if not isinstance(own, Description):  # a released class may use the attribute for something else
        own = Description("This is the researcher's own code, which does not describe itself.")
    return replace(own, title=own.title or title)


def as_stored(parts: Sequence[Description]) -> list[dict[str, Any]]:
    """For a result's config."""
    return [asdict(part) for part in parts]


def from_stored(stored: Any) -> list[Description]:
    """Empty for the files of earlier releases, which stored none."""
    if not (isinstance(parts := stored or [], list) and all(isinstance(part, dict) for part in parts)):
        raise InputError("The file's description of its model is not a list of parts.")
    return [Description(**part) for part in parts]
