"""A pandas DataFrame as a sheet. Whoever has one has loaded pandas already."""

from typing import Any

from crtool.errors import InputError
from crtool.storage.sheets import ColumnSheet, Sheet, check_size

SOURCE = "The DataFrame"


def frame_sheet(frame: Any) -> Sheet:
    if not all(hasattr(frame, name) for name in ("columns", "iloc", "index")):
        raise InputError(f"The data must be a path, paths or a pandas DataFrame, not {type(frame).__name__}.")
    check_size(SOURCE, len(frame))
    levels = [place for place, name in enumerate(frame.index.names) if name not in (None, *frame.columns)]
    names = [*frame.columns, *(frame.index.names[place] for place in levels)]

    def column(position: int) -> list[str]:
        beyond = position - len(frame.columns)
        values = frame.iloc[:, position] if beyond < 0 else frame.index.get_level_values(levels[beyond])
        if values.dtype.kind == "m":
            raise InputError(
                f"The column {names[position]!r} holds timedeltas. Give its .dt.total_seconds(), "
                "with data.delay_unit=s."
            )
        cells = zip(values.to_numpy(), values.isna().tolist(), strict=True)
        return ["" if absent else str(value) for value, absent in cells]

    header = [".".join(filter(None, map(str, n))) if isinstance(n, tuple) else str(n) for n in names]
    return ColumnSheet(form="a DataFrame", header=header, length=len(frame), column=column)
