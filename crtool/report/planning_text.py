"""Recovery studies and power analyses in a reader's words, for the terminal and for the report alike."""

from crtool.core.parameters import spoken
from crtool.core.records import Row
from crtool.io.hdf5.power_file import PowerFile
from crtool.io.hdf5.recovery_file import RecoveryFile
from crtool.report.summaries import power_rows
from crtool.settings import WITHIN

PROTOCOLS = {
    "in_bank": "The paper's protocol: the filter holds the users' own networks, which flatters it.",
    "held_out": "Held out: the users act by networks that the filter does not hold.",
    "seed_free": "Seed-free: the users act by the exact policy.",
    "own_model": "The users come from the model that is fitted, which flatters it.",
    "strangers": "Scripted players: the users follow rules of their own, of which the fit knows nothing.",
}
_MEASURES = {
    "runs": "simulated users",
    "pm_error": "error of the posterior mean",
    "map_error": "error of the MAP",
    "coverage": "coverage",
    "width": "width of the credible interval",
    "steps_to_90": "steps until the error falls by 90%",
    "steps_to_95": "steps until the error falls by 95%",
    "belief_error": "belief error",
    "action_accuracy": "action accuracy",
    "action_log_loss": "action log loss",
}


def recovery_tables(file: RecoveryFile) -> dict[str, list[Row]]:
    """By title. Errors and widths are those of the main parameter."""
    study, summary, fixed = file.study, file.study.summary(), file.fixed and file.fixed.summary()
    overall: list[Row] = [
        {
            "measure": words,
            "value": summary[name],
            "standard error": summary.get(f"{name}_se"),
            "with a perfect memory": summary.get(f"perfect_memory_{name}"),
        }
        | ({"with fixed delays": fixed[name]} if fixed else {})
        for name, words in _MEASURES.items()
    ]
    by_parameter = [row | {"parameter": spoken(row["parameter"])} for row in study.by_parameter()]
    parts = {"By parameter": by_parameter, "By kind of scripted player": study.by_kind()}
    return {f"Recovery of {spoken(study.parameter)}": overall} | {
        title: [{_MEASURES.get(key, key): value for key, value in row.items()} for row in rows]
        for title, rows in parts.items()
        if len(rows) > 1
    }


def power_table(file: PowerFile) -> list[Row]:
    people = "people" if file.design == WITHIN else "people in each group"
    return [
        {people: row["people"], file.unit: row["trials"]}
        | ({"delays": row["delays"]} if len(set(file.delays)) > 1 else {})
        | {
            "power": f"{row['power']:.0%}",
            "90% confidence interval": f"{row['power_low']:.0%} to {row['power_high']:.0%}",
            "mean estimate": f"{row['estimate']:.3f}",
            "mean width": f"{row['width']:.3f}",
            "coverage": f"{row['coverage']:.0%}",
        }
        for row in power_rows(file)
    ]


def power_meaning(file: PowerFile) -> str:
    counted = "lay on the effect's side of 0" if file.effect else "left out 0, which here is a false finding"
    studies = f"{file.means.shape[1]:,} studies"
    return f"Power is the share of {studies} whose 90% credible interval for the effect {counted}."
