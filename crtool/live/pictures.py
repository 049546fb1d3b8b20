"""The researcher's own images. A page gets them all before it begins, so that no cue waits for a download."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from crtool.core.errors import InputError
from crtool.io.files import check_readable
from crtool.io.tables.columns import listed, natural, plain

MAX_BYTES = 10_000_000  # of them all
_SUFFIXES = (".png", ".jpg", ".jpeg", ".gif", ".webp", ".svg")
_FORMATS = ("PNG", "JPEG", "GIF", "WEBP")


def load_pictures(given: Any, wanted: Sequence[str] | int) -> dict[str, str]:
    """As data URLs, by label. If a number of them is wanted, their labels count from 0."""
    if given is None:
        return {}
    files = _files(given)
    if isinstance(wanted, int):
        if len(files) < wanted:
            raise InputError(f"This task needs {wanted} pictures, and serve.pictures has {len(files)}.")
        chosen = {str(place): files[name] for place, name in enumerate(sorted(files, key=natural)[:wanted])}
    else:
        chosen = {label: files[plain(label)] for label in wanted if plain(label) in files}
        unused = sorted(set(files) - set(map(plain, wanted)))
        if not chosen or (unused and isinstance(given, Mapping)):
            raise InputError(
                f"serve.pictures has {listed(unused) or 'no picture'}, and the task has {listed(wanted)}. "
                "Name each picture after the label that it stands for."
            )
    for path in chosen.values():
        check_readable(path, MAX_BYTES)
    if (size := sum(path.stat().st_size for path in chosen.values())) > MAX_BYTES:
        raise InputError(f"The pictures have {size:,} bytes; the limit is {MAX_BYTES:,}. Make them smaller.")
    urls = {label: _data_url(path) for label, path in chosen.items()}
    first_with: dict[str, str] = {}
    for label, url in urls.items():
        if (other := first_with.setdefault(url, label)) != label:
            raise InputError(f"{chosen[other]} and {chosen[label]} are the same picture.")
    return urls


def _files(given: Any) -> dict[str, Path]:
    if isinstance(given, Mapping) and all(isinstance(path, str) for path in given.values()):
        named = [(str(label), Path(path)) for label, path in given.items()]
    elif isinstance(given, str) and Path(given).is_dir():
        shown = (path for path in sorted(Path(given).iterdir()) if not path.name.startswith("."))
        named = [(path.stem, path) for path in shown if path.suffix.lower() in _SUFFIXES]
    else:
        raise InputError(
            f"serve.pictures must be a folder, or map labels to files, and {given!r} is neither."
        )
    files: dict[str, Path] = {}
    for label, path in named:
        if (other := files.setdefault(plain(label), path)) != path:
            raise InputError(f"{other} and {path} both stand for {label!r}. Keep one of them.")
    return files


def _data_url(path: Path) -> str:
    from defusedxml import ElementTree  # their imports would show in every fit's time
    from PIL import Image

    content = path.read_bytes()
    try:
        if path.suffix.lower() == ".svg":
            if ElementTree.fromstring(content).tag != "{http://www.w3.org/2000/svg}svg":
                raise ValueError("its root is not <svg> with SVG's namespace")
            kind = "image/svg+xml"
        else:
            with warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning):
                image = Image.open(io.BytesIO(content), formats=_FORMATS)
                image.load()
            kind = "image/jpeg" if image.format == "MPO" else Image.MIME[str(image.format)]
    except Exception as error:  # a decoder may raise anything
        cause = "" if isinstance(error, Image.UnidentifiedImageError) else f": {error}"
        raise InputError(f"{path} is no whole PNG, JPEG, GIF, WebP or SVG picture{cause}.") from error
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
