"""`crtool power`: the chance that a study finds an effect, against its size."""

from rich.console import RenderableType

from crtool.commands import terminal
from crtool.commands.job import Job, Report
from crtool.data.rows import Row
from crtool.plots.of_files.catalogue import PICTURES, draw
from crtool.plots.of_files.choices import Choices
from crtool.storage import hdf5, power_file, tables_out
from crtool.studies.power import power
from crtool.studies.power_settings import WITHIN
from crtool.studies.power_summary import rows, summary
from crtool.studies.results import Results


def run(job: Job) -> Report:
    output = job.output("power.h5", (*hdf5.SUFFIXES, *tables_out.SUFFIXES, *PICTURES))
    file = power(job.settings(), terminal)
    # The studies took a while, so they are kept even where a table or a picture was asked for.
    stored = output if output.suffix.lower() in hdf5.SUFFIXES else job.folder / "power.h5"
    power_file.save(stored, file)
    if output.suffix.lower() in PICTURES:
        draw(Results.of(file), None, Choices(), output)
    elif output != stored:
        tables_out.write_table(output, rows(file))
    wrote = f"Wrote {' and '.join(map(str, dict.fromkeys([output, stored])))}"
    return Report({"output": output, **summary(file)}, [*power_view(file), wrote])


def power_view(file: power_file.PowerFile) -> list[RenderableType]:
    shown: list[Row] = [
        {
            "people" if file.design == WITHIN else "people in each group": row["people"],
            file.unit: row["trials"],
        }
        | ({"delays": row["delays"]} if len(set(file.delays)) > 1 else {})
        | {
            "power": f"{row['power']:.0%}",
            "90% interval": f"{row['power_low']:.0%} to {row['power_high']:.0%}",
        }
        | {"mean estimate": f"{row['estimate']:.3f}", "mean width": f"{row['width']:.3f}"}
        | {"coverage": f"{row['coverage']:.0%}"}
        for row in rows(file)
    ]
    counted = "lay on the effect's side of 0" if file.effect else "left out 0, which here is a false finding"
    meaning = (
        f"Power is the share of {file.means.shape[1]:,} studies whose 90% interval for the effect {counted}."
    )
    return [*file.notes, "", terminal.table(shown), "", meaning]
