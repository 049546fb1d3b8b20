"""`crtool plot`: a figure of a file, or of several files of one kind."""

from pathlib import Path

from matplotlib.figure import Figure

from crtool.commands.figures.catalogue import ANIMATION, FIGURES, default_figure, figures_of
from crtool.commands.figures.choices import Choices
from crtool.commands.job import Report, check_output
from crtool.commands.results import gather
from crtool.errors import InputError
from crtool.plots.saving import animation, picture
from crtool.storage.files import replacing

PICTURES = (".png", ".svg", ".pdf")


def run(sources: list[Path], output: Path | None, name: str | None, choices: Choices) -> Report:
    results = gather(sources)
    offered = FIGURES[results.kind]
    name = name or (
        ANIMATION if output and output.suffix.lower() == ".gif" else default_figure(results, choices)
    )
    if name not in offered:
        raise InputError(
            f"The kind {results.kind} has no figure {name!r}. Its figures: {', '.join(offered)}."
        )
    suffixes = (".gif",) if name == ANIMATION else PICTURES
    if output is None:
        stem = sources[0] / name if sources[0].is_dir() else sources[0].with_name(f"{sources[0].stem}-{name}")
        output = Path(f"{stem}{suffixes[0]}")
    check_output(output, suffixes, results.paths)
    drawn = offered[name](results, choices)
    content = picture(drawn, output.suffix[1:].lower()) if isinstance(drawn, Figure) else animation(drawn)
    with replacing(output) as file:
        file.write(content)
    others = ", ".join(other for other in figures_of(results) if other != name)
    view = f"Wrote {output}" + (f". --figure also offers: {others}" if others else "")
    return Report(
        {"output": output, "kind": results.kind, "figure": name, "figures": figures_of(results)}, [view]
    )
