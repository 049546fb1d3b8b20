"""What labs and their software call each column. A fit only warns by these; `inspect` guesses by them."""

import re
import unicodedata
from functools import lru_cache

_UNIT = r"( in)?( (ms|msec|millis\w*|s|secs?|seconds|mins?|minutes|h|hours|d|days|steps))?"
_ID = r"( ?(id|idx|index|ind|no|nr|num|number|code|name|label))?"
_RIGHT = r"(corr?(ect)?|expected|right)"

# For each role, patterns for a header's words, the surest first.
_PATTERNS = {
    "participant": (
        rf"participant( private)?{_ID}",
        rf"(subj?(ect)?|sbj|ppt?|vpn?|proband|teilnehmer|sujet|sujeto|participante|observer){_ID}|pid|sid"
        r"|(subject|participant)s number",
        rf"(animal|mouse|rat|monkey|bird|pigeon|individual|patient|child|person|worker|user|player){_ID}",
        r"participant public id|prolific p?id|run id|study result id|id",
    ),
    "cue": (
        r"cue",
        rf"(.* )?({_RIGHT} ?(ans(wer)?|resp(onse)?|key|choice|button|side|option)|cresp)",
        r"(.* )?(sample|target|answer)( (side|item|colou?r|word|location|position))?",
        r"(.* )?(cue|marked|shown|stim(ulus)?|reiz)",
    ),
    "choice": (
        r"choice",
        r"(.* )?(response|resp|key ?press(ed)?|button ?pressed|keys|clicked name)",
        r"(.* )?(choice|chosen|selected|picked|offered|answer|antwort|wahl|reponse|respuesta|key|button)",
        r"(choice|chosen|response|resp|selected) (key|side|item|button|colou?r|word|label|value|q0)",
    ),
    "correct": (
        r"(is |was )?correct|acc(uracy)?|corr?",
        r"(.* )?(correct|corr|acc|accuracy|hit|success|richtig|korrekt)",
        r"outcome|score|reward(ed)?|feedback",
    ),
    "delay": (
        rf"delay{_UNIT}",
        rf"(.* )?(delay|retention|lag)( (time|dur|duration|length|interval|period))?{_UNIT}",
        rf"(.* )?(blank|maintenance|ri) (time|dur|duration|length|interval|period){_UNIT}",
        rf"(ri|isi|pause|wait|gap|interval|total time|verzogerung|delai|demora)( dur(ation)?)?{_UNIT}",
    ),
    "block": (r"blocks?( ?(no|nr|num|number|id))?",),
    "stimulus": (r"stim(ulus)?( ?(id|seq|no|num|number))?", r"image|item|picture"),
    "action": (r"action", r"move"),
    "trial": (rf"trial{_ID}",),
    "game": (rf"game{_ID}",),
    "card": (rf"card{_ID}",),
    "face": (rf"face{_ID}",),
    "design": (
        r"(.* )?(group|condition|cond|load|set ?size|age|sex|gender|species|treatment|genotype)",
        r"(.* )?(phase|session|stage|task|site|cohort|p change|base rate)",
    ),
    "row type": (
        r"(.* )?(type|kind|task|phase|part|stage|display|screen( name)?|procedure|running|sender|routine)",
        r"(.* )?(event|block( ?name)?|(trial|block) ?code)",
        r"(.* )?(session|condition|practice|training|trial ?id|(object|zone) name)",
    ),
}
_ROLES = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _PATTERNS.items()}


def words_of(header: str) -> str:
    """`Probe.CRESP[Trial]` is "probe cresp", and `corrAns` is "corr ans"."""
    header = re.sub(r"\[(Session|Block|Trial|SubTrial|LogLevel\d+)\]$", "", header.strip()[:100])
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unaccented).casefold()))


@lru_cache(10_000)
def roles_of(header: str) -> dict[str, int]:
    """The roles that a header suggests, each with a rank: 0 is the surest."""
    words = words_of(header)
    ranks = {
        role: next((rank for rank, pattern in enumerate(patterns) if pattern.fullmatch(words)), None)
        for role, patterns in _ROLES.items()
    }
    if ranks["cue"] == 1:  # a correct response is not the response
        ranks["choice"] = None
    return {role: rank for role, rank in ranks.items() if rank is not None}
