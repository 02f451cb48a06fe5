"""What to keep in mind: the data, what was left out of it, and searches that were cut short."""

from collections import defaultdict
from collections.abc import Iterator

from chargeseg.config.defaults import GERMAN_DEFAULTS, defaults_of
from chargeseg.report import selection, wording
from chargeseg.report.prose.remedies import Plans
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import CHARGING_SOURCE, GRID_SOURCE, OPERATORS, ROW_NOTES
from chargeseg.report.wording import counted


def cautions(results: Results, sweeps: bool) -> list[str]:
    study, charging = results.study, results.json(CHARGING_SOURCE)
    notes = [*filter(None, [study.note]), results.provenance, *_rows(charging), *charging.get("notes", [])]
    notes += [*results.json_or_empty(OPERATORS).get("notes", []), *_borrowed_defaults(results)]
    noted = (
        [GRID_SOURCE] if sweeps else [GRID_SOURCE, *selection.dispatches(study), *selection.threats(study)]
    )
    noted += [selection.AC_CHECK] * (study.ac_check and not sweeps)
    notes += [note for file in noted for note in results.json(file).get("notes", [])]
    plans = results.plans(selection.swept_plans(study) if sweeps else selection.plans(study))
    return list(dict.fromkeys(notes + _plan_remarks(plans)))


def _plan_remarks(plans: Plans) -> list[str]:
    """Each remark once, with all the plans that it is about."""
    about = defaultdict(list)
    for key, plan in plans.items():
        if remarks := wording.remarks(plan):
            about[" ".join(remarks)].append(wording.plan_name(key))
    return [f"{wording.listed(names)}: {remark}" for remark, names in about.items()]


def _rows(charging: Record) -> Iterator[str]:
    if charging["rejected_rows"]:
        yield (
            f"Left out of the charging data: {counted(charging['rejected_rows'], 'row')}, with at least "
            f"{wording.megawatts(charging['rejected_mw'])}. "
            "Missing capacity can make the grid look safer than it is."
        )
    if charging["repaired_rows"] or charging["doubtful_rows"]:
        yield (
            f"In the charging data, {counted(charging['repaired_rows'], 'row')} needed repair, and "
            f"{counted(charging['doubtful_rows'], 'row')} stayed in doubt. See {ROW_NOTES}."
        )
    for row in charging["published_totals"]:
        if not row["matches"]:
            yield (
                f"The charging data differ from the published totals in {row['quantity']}: "
                f"{row['read']:,} read, {row['published']:,} published."
            )


def _borrowed_defaults(results: Results) -> Iterator[str]:
    for key, value in defaults_of(results.study).items():
        if key in GERMAN_DEFAULTS:
            yield f"{key} is not set, so the paper's value for Germany, {value:g}, is used."
