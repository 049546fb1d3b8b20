"""Which columns a reading asks for, and where a header has them."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from crtool.core.errors import InputError
from crtool.io.tables.columns import (
    ALSO,
    COVARIATE,
    INSPECT,
    KEEP,
    LOOKALIKE,
    NUMBER_IN_LIST,
    Layout,
    header_key,
    listed,
)
from crtool.io.tables.roles import roles_of
from crtool.io.tables.settings import TableSettings

_FEWEST_WIDE = 3


class Place(NamedTuple):
    positions: Sequence[int]  # several, where a header recurs: their cells must then agree
    path: str | None = None  # to a value in the JSON that the cells hold


class Request:
    """The headers to look for, given a layout and the user's settings."""

    def __init__(self, layout: Layout, settings: TableSettings, elsewhere: Collection[str] = ()) -> None:
        """A table of participants has the columns `elsewhere`, so that the trials need not."""
        if settings.timeouts == "wrong" and not layout.scores_timeouts:
            raise InputError(
                "data.timeouts=wrong is for delayed-response tables with a row for each trial. Leave it out."
            )
        if settings.renames("trials") and "trials" not in layout.names:
            raise InputError("data.columns.trials is for counts of right answers, with env=delayed_response.")
        self.layout, self.settings = layout, settings
        names = ["group", "condition", *layout.names]
        extra = {COVARIATE + header: header for header in settings.covariates}
        extra |= {KEEP + header: header for header in settings.kept}
        if settings.participant is None:
            names.insert(0, "participant")
            extra |= {ALSO + header: header for header in settings.headers_of("participant")[1:]}
        self.headers = {name: header for name in names if (header := settings.header_of(name))} | extra
        self._spellings = {name: self._ways_to(name) for name in self.headers}
        named = [name for name in (*filter(settings.renames, names), *extra) if name not in elsewhere]
        self._required = [list(dict.fromkeys([*need, *named])) for need in layout.needs]

    def _ways_to(self, name: str) -> dict[str, str | None]:
        """The keys of the headers that would give this column, each with the path inside its cells."""
        header = self.headers[name]
        ways: dict[str, str | None] = {header_key(header): None}
        if name in self.layout.numbered:
            ways |= {header_key(header + plural + NUMBER_IN_LIST): None for plural in ("", "s")}
        dots = [dot.start() for dot in re.finditer(r"(?<=.)\.(?=.)", header)]
        return ways | {header_key(header[:dot]): header[dot + 1 :] for dot in reversed(dots)}

    def lacking(self, header: Sequence[str]) -> list[str]:
        """The fewest columns that this header would need besides its own."""
        found = self.found(header)
        options = ([name for name in need if name not in found] for need in self._required)
        return min(options, key=lambda lacking: (bool(lacking), "correct" in lacking, len(lacking)))

    def found(self, header: Sequence[str]) -> set[str]:
        keys = set(map(header_key, header))
        return {name for name, ways in self._spellings.items() if not keys.isdisjoint(ways)}

    def places(self, header: Sequence[str]) -> dict[str, Place]:
        """Where headers differ only in case or spacing, the exact spelling decides."""
        keys, places = list(map(header_key, header)), {}
        for name, ways in self._spellings.items():
            if (key := next((key for key in ways if key in keys), None)) is not None:
                alike = [place for place, other in enumerate(keys) if other == key]
                exact = [place for place in alike if header[place].strip() == self.headers[name]]
                places[name] = Place(exact or alike, ways[key])
        if "participant" in self.headers and "participant" not in places:
            taken = [position for place in places.values() for position in place.positions]
            if (position := self.lookalike(header, taken)) is not None:
                places[LOOKALIKE] = Place([position])
        return places

    @staticmethod
    def lookalike(header: Sequence[str], taken: Collection[int] = ()) -> int | None:
        """The column whose header most suggests the participants."""
        ranks = [(roles_of(cell).get("participant"), place) for place, cell in enumerate(header)]
        return min((one for one in ranks if one[0] is not None and one[1] not in taken), default=(0, None))[1]

    def refusal(self, source: str, header: Sequence[str], lacking: Sequence[str] = ()) -> InputError:
        lacking, present = lacking or self.lacking(header), [cell.strip() for cell in header if cell.strip()]
        wanted, remedies = [], []
        for name in lacking:
            theirs = self.headers.get(name, name)
            role = "data.keep" if name.startswith(KEEP) else name.removesuffix(f" {theirs}")
            wanted.append(name if theirs == name else f"{role} ({theirs!r})")
            if theirs != name and (near := difflib.get_close_matches(theirs, present[:2000], n=1)):
                remedies.append(f"Did you mean {near[0]!r}?")
        if ours := [name for name in lacking if not name.startswith((KEEP, COVARIATE, ALSO))]:
            remedies.append(f"If one of them holds it, name it, as in data.columns.{ours[-1]}=HEADER.")
        if any(name == "group" or name.startswith(COVARIATE) for name in lacking):
            remedies.append(
                f"Nor does {self.settings.participants} have it."
                if self.settings.participants
                else "If a table of participants holds it, name that file in data.participants."
            )
        remedies += [self.layout.remedies[name] for name in lacking if name in self.layout.remedies]
        if self.settings.header is not None:
            remedies.append("These headers are those of data.header.")
        if set(lacking) & set(self.layout.names) and (advice := reshaping_advice(present)):
            remedies = [advice]
        return InputError(
            f"{source} has no column for {', '.join(wanted)}. Its headers are: "
            f"{listed(present, 30) or 'none'}. {' '.join([*remedies, INSPECT])}"
        )


def reshaping_advice(headers: Sequence[str]) -> str | None:
    """If most headers differ from others only in a number."""
    stems = [re.sub("[0-9]+", "#", header) for header in headers]
    # Bare numbers and the items of a list are no such series.
    counts = Counter(stem for stem in stems if stem.strip("#.-") and not stem.endswith(".#"))
    series = [header for header, stem in zip(headers, stems, strict=True) if counts[stem] > 1]
    if len(series) < max(_FEWEST_WIDE, len(headers) / 2):
        return None
    return (
        f"The table seems to be wide, with a column for each trial or delay: {listed(series, 3)}. Reshape it "
        "to a long one, with a row for each of those cells and a column for the delay: in pandas with melt, "
        "in R with pivot_longer, or in Excel with Unpivot Columns."
    )
