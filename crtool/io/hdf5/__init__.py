"""The HDF5 container: named datasets, and attributes for kind, paradigm, versions and the resolved config.

Reading trusts nothing. It follows no link, allocates nothing that the file does not hold, and checks
each dataset's type and shape. The config is JSON, so nothing in it is ever evaluated.
"""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from crtool.core.errors import InputError
from crtool.io.files import check_readable, replacing
from crtool.solvers.settings import FROM_SCRATCH
from crtool.version import __version__

FORMAT_VERSIONS = {"posterior": 2, "study": 2}  # any other kind is at 1
SUFFIXES = (".h5", ".hdf5")
MAX_BYTES = 4_000_000_000
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BEST_DEFLATE_RATIO = 1_100
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_TYPE_NAMES = {"f": "real numbers", "i": "whole numbers", "b": "booleans", "S": "text"}

Config = dict[str, Any]
Datasets = dict[str, Any]
Dimension = int | str
"""A size, or a name that must stand for the same size wherever it is used."""


def write(path: Path, kind: str, config: Config, datasets: Datasets, compress: bool = True) -> None:
    # HDF5 cannot recover from a full disk, so it never sees one.
    content = image(kind, config, datasets, compress)
    with replacing(path) as target:
        target.write(content)


def image(kind: str, config: Config, datasets: Datasets, compress: bool = True) -> memoryview:
    """A file's bytes. A dataset is an array, a number or a sequence of text. None is left out."""
    buffer, version = io.BytesIO(), FORMAT_VERSIONS.get(kind, 1)
    with h5py.File(buffer, "w") as file:
        file.attrs.update(
            kind=kind, format_version=version, crtool_version=__version__, config=json.dumps(config)
        )
        if "paradigm" in config:
            file.attrs["paradigm"] = config["paradigm"]
        for name, values in datasets.items():
            if values is not None:
                array = _as_array(values)
                chunked = array.nbytes > 4096
                squeezes = compress and chunked and array.dtype != np.float64
                options = {"compression": "gzip", "compression_opts": 1} if squeezes else {}
                file.create_dataset(name, data=array, fletcher32=chunked, **options)
    return buffer.getbuffer()


def as_json(value: Any) -> list[str] | None:
    """A dataset that `Reader.optional_json` reads."""
    return None if value is None else [json.dumps(value)]


def _as_array(values: Any) -> NDArray[Any]:
    if isinstance(values, tuple | list) and all(isinstance(value, str) for value in values):
        encoded = [value.encode(errors="replace") for value in values]
        return np.array(encoded, dtype=h5py.string_dtype("utf-8", max([1, *map(len, encoded)])))
    return np.asarray(values)


def within(group: str, datasets: Datasets) -> Datasets:
    return {f"{group}/{name}": values for name, values in datasets.items()}


@dataclass
class Reader:
    """The datasets of a file, or of one of its groups."""

    kind: str
    format_version: int
    crtool_version: str
    config: Config
    _datasets: Mapping[str, Any]
    _prefix: str = ""
    _sizes: dict[str, int] = field(default_factory=dict)

    def group(self, name: str) -> "Reader":
        return replace(self, _prefix=f"{self._prefix}{name}/", _sizes={})

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._datasets

    def is_text(self, name: str) -> bool:
        return name in self and h5py.check_string_dtype(self._datasets[self._prefix + name].dtype) is not None

    def shape(self, name: str) -> tuple[int, ...]:
        return self._datasets[self._prefix + name].shape if name in self else ()

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: dataset.shape for name, dataset in self._datasets.items()}

    def floats(self, name: str, *shape: Dimension, finite: bool = True) -> NDArray[Any]:
        values = self._read(name, "f", shape)
        if finite and not np.isfinite(values).all():
            raise self.refusal(name, "holds a value that is not finite")
        return values

    def ints(self, name: str, *shape: Dimension, low: int = 0, below: int = 2**62) -> NDArray[Any]:
        values = self._read(name, "i", shape)
        if values.size and not low <= values.min() <= values.max() < below:
            raise self.refusal(name, f"holds a value outside {low} to {below - 1}")
        return values.astype(np.int64)

    def bools(self, name: str, *shape: Dimension) -> NDArray[Any]:
        return self._read(name, "b", shape)

    def numbers(self, name: str, *shape: Dimension) -> NDArray[Any]:
        """Of whichever type they were stored as."""
        kind = self._datasets[self._prefix + name].dtype.kind.replace("u", "i") if name in self else "f"
        return self._read(name, kind, shape) if kind in "bi" else self.floats(name, *shape)

    def texts(self, name: str, length: Dimension) -> tuple[str, ...]:
        return tuple(value.decode(errors="replace") for value in self._read(name, "S", (length,)))

    def optional_floats(self, name: str, *shape: Dimension) -> NDArray[Any] | None:
        return self.floats(name, *shape, finite=False) if name in self else None

    def optional_json(self, name: str) -> Config | None:
        if name not in self:
            return None
        if not isinstance(value := json.loads(self.texts(name, 1)[0]), dict):
            raise self.refusal(name, "is not a JSON object")
        return value

    def offsets(self, name: str, parts: int, rows: int) -> NDArray[Any]:
        values = self.ints(name, parts + 1)
        if values[0] != 0 or values[-1] != rows or (np.diff(values) < 0).any():
            raise self.refusal(name, f"does not rise from 0 to {rows}")
        return values

    def refusal(self, name: str, problem: str) -> InputError:
        return InputError(f"the dataset {self._prefix}{name} {problem}.")

    def _read(self, name: str, kind: str, shape: Sequence[Dimension]) -> NDArray[Any]:
        if name not in self:
            raise self.refusal(name, "is missing")
        dataset = self._datasets[self._prefix + name]
        if ("S" if self.is_text(name) else dataset.dtype.kind.replace("u", "i")) != kind:
            raise self.refusal(name, f"holds {dataset.dtype}, not {_TYPE_NAMES[kind]}")
        if len(dataset.shape) == len(shape):
            self._sizes = {
                d: n for d, n in zip(shape, dataset.shape, strict=True) if isinstance(d, str)
            } | self._sizes
        expected = tuple(self._sizes.get(size, size) if isinstance(size, str) else size for size in shape)
        if dataset.shape != expected:
            raise self.refusal(name, f"has shape {dataset.shape}, not {expected}")
        return np.asarray(dataset[()])


@contextmanager
def reading(path: Path, kind: str | None = None) -> Iterator[Reader]:
    """Open one of our files. Any InputError raised inside the block is given the file's name."""
    check_readable(path, MAX_BYTES)
    with path.open("rb") as source:  # h5py's own test may want a lock, which not every file system has
        starts = (
            source.seek(offset) >= 0 and source.read(len(_SIGNATURE)) for offset in (0, 512, 1024, 2048)
        )
        if _SIGNATURE not in starts:
            raise InputError(f"{path} is not an HDF5 file.")
    with _reading(path, path, kind) as file:
        yield file


def reading_image(content: bytes, name: object, kind: str | None = None) -> AbstractContextManager[Reader]:
    """`reading`, for a file held in memory. `name` goes before messages."""
    return _reading(io.BytesIO(content), name, kind)


def config_of(path: Path, kind: str) -> Config:
    with reading(path, kind) as file:
        return file.config


@contextmanager
def _reading(source: Path | io.BytesIO, name: object, kind: str | None) -> Iterator[Reader]:
    try:
        with h5py.File(source, "r", locking=False) as file:
            yield _open(file, kind)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from error


def config_from(text: object) -> Config:
    """A stored config. Keys that it predates get the values that keep its meaning."""
    if not isinstance(text, str) or not isinstance(config := json.loads(text), dict):
        raise InputError("its config is not a JSON object.")
    if isinstance(policy := config.get("policy"), dict) and "guess_margin" in policy:  # PPO in a finite task
        config["policy"] = policy | {key: value for key, value in FROM_SCRATCH.items() if key not in policy}
    return config


def _open(file: Any, wanted: str | None) -> Reader:
    kind, version, config = (file.attrs.get(name) for name in ("kind", "format_version", "config"))
    if not (isinstance(kind, str) and isinstance(version, np.integer) and version >= 1):
        raise InputError("this HDF5 file is not one of crtool's: it has no kind and format_version.")
    if version > (newest := FORMAT_VERSIONS.get(kind, 1)):
        raise InputError(
            f"its format version is {version}, and this crtool reads up to {newest}. Upgrade crtool."
        )
    if wanted is not None and kind != wanted:
        raise InputError(f"this file's kind is {kind}, and {wanted} is needed here.")
    settings = config_from(config)

    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    if linked := [name for name, link_type in links if link_type != h5py.h5l.TYPE_HARD]:
        raise InputError(f"{linked[0].decode(errors='replace')} is a link, and crtool follows none.")
    datasets = {name.decode(): item for name, _ in links if isinstance(item := file[name], h5py.Dataset)}
    total = 0
    for name, dataset in datasets.items():
        layout = dataset.id.get_create_plist()
        if layout.get_layout() == h5py.h5d.VIRTUAL or layout.get_external_count():
            raise InputError(f"the dataset {name} links to another file, and crtool follows no link.")
        if any(layout.get_filter(index)[0] not in _FILTERS for index in range(layout.get_nfilters())):
            raise InputError(f"the dataset {name} is compressed with something other than gzip.")
        if dataset.shape is None:
            raise InputError(f"the dataset {name} has no shape.")
        total += (declared := dataset.dtype.itemsize * int(np.prod(dataset.shape, dtype=object)))
        if total > MAX_BYTES or declared > _BEST_DEFLATE_RATIO * dataset.id.get_storage_size():
            raise InputError(
                f"the dataset {name} declares the shape {dataset.shape}, "
                "more than the file holds or the limit allows."
            )
    return Reader(kind, int(version), str(file.attrs.get("crtool_version")), settings, datasets)
