"""The files that `show` and `plot` are given, loaded."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crtool.commands import reports, sweep
from crtool.errors import InputError
from crtool.storage.tables_out import Row


@dataclass(frozen=True)
class Results:
    """Files of one kind."""

    kind: str
    paths: list[Path]
    files: list[Any]
    swept: list[
        Row
    ]  # for each file, the overrides in which they differ; its path if that does not tell them apart

    def rows(self) -> list[Row]:
        return [
            keys | row
            for keys, file in zip(self.swept, self.files, strict=True)
            for row in reports.rows_of(self.kind, file)
        ]

    def named(self, ignore: str = "") -> list[tuple[str, Any]]:
        """Each file with a name for a legend, which is empty if there is nothing to tell apart."""
        names = [
            ", ".join(f"{key}={value}" for key, value in keys.items() if value is not None and key != ignore)
            for keys in self.swept
        ]
        return [
            (name or ("defaults" if any(names) else ""), file)
            for name, file in zip(names, self.files, strict=True)
        ]

    def only(self) -> Any:
        if len(self.files) > 1:
            raise InputError("This figure is of one file. Give a single file, or choose another --figure.")
        return self.files[0]


def gather(sources: list[Path]) -> Results:
    paths = [
        path for source in sources for path in (sweep.result_files(source) if source.is_dir() else [source])
    ]
    kinds, files = zip(*map(reports.load_any, paths), strict=True)
    if len(set(kinds)) > 1:
        raise InputError(
            f"These files are of different kinds ({', '.join(sorted(set(kinds)))}). Give files of one kind."
        )
    swept = sweep.swept_keys(
        [listed if isinstance(listed := file.config.get("overrides"), list) else [] for file in files]
    )
    if len({tuple(keys.values()) for keys in swept}) < len(paths):
        swept = [keys | {"file": str(path)} for keys, path in zip(swept, paths, strict=True)]
    return Results(kinds[0], paths, list(files), swept)
