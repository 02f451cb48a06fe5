"""One study in memory, for notebooks. It takes the workflow's config and gives the same results."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from chargeseg.config.loading import config_for
from chargeseg.config.study import ALL, Config
from chargeseg.csvfiles import write_csv
from chargeseg.files import PathLike
from chargeseg.inspection import check_study
from chargeseg.policies.line_margin import HeldReserve
from chargeseg.policies.margins.folder import Margins
from chargeseg.policies.margins.schedule import DispatchCheck, check_dispatch
from chargeseg.policies.methods import Plan
from chargeseg.policies.weighted_cap.comply import comply
from chargeseg.stages import PointsOf, Stages

__all__ = ["Analysis", "Plan", "comply"]

Result = Plan | HeldReserve | Mapping[str, Any]


class Analysis:
    """The study of that name. `config` is a dictionary or a YAML file, laid over the paper's config.

    Without it, the current folder's chargeseg.yaml is used, if there is one. Files are read on first use.
    """

    _notes_in = "Analysis.notes"

    def __init__(self, study: str, config: Config | Mapping[str, Any] | PathLike | None = None) -> None:
        self._stages = Stages(study, config_for(study, config), self._notes_in)

    @property
    def fleet(self) -> pd.DataFrame:
        """The table fleet.csv."""
        return self._stages.fleet.copy()

    @property
    def notes(self) -> pd.DataFrame:
        """The table charging/notes.csv: each row that was repaired, rejected or kept in doubt."""
        return self._stages.row_notes

    def check(self, all_rows: bool = False) -> str:
        """What was read, as `chargeseg check` prints it. Nothing is solved."""
        stages = self._stages
        return check_study(
            stages.study, stages.grid, stages.sited, stages.operators, stages.dispatcher, all_rows
        )

    def threat(self, scenario: str, budget: int) -> dict[str, Any]:
        """The worst attack on the unsegmented fleet, as in threat/SCENARIO-BUDGET.json."""
        return self._stages.threat(scenario, budget)

    def plan(self, method: str, budget: int, scenario: str = ALL) -> Plan:
        """Make a `Plan` by any method, assign its devices, and attack both.

        Those of `rule` and `standing_rule` also have `.rule`, like rule.csv, and `.publish(folder)` for the
        operators' files.
        """
        return self._stages.plan(scenario, budget, method)

    def margins(self, plan: Plan) -> Margins:
        """The line limits under which no attack on the plan's devices overloads anything, in any dispatch.

        It has `.summary`, `.table`, like margins.csv, and `.write(folder)` for all the files of margins/.
        """
        return self._stages.margins(plan)

    @staticmethod
    def check_dispatch(margins: Margins | PathLike, grid: PathLike) -> DispatchCheck:
        """Whether the schedule in the file `grid` keeps to a table, as `chargeseg check-dispatch` says it.

        `margins` can be a folder. The answer has `.ok`, the table `.breaches`, and the list `.outside`.
        """
        return check_dispatch(margins, grid)

    def reserve(self, plan: Plan, scenario: str) -> HeldReserve:
        """The dispatch under which no attack on the plan's devices, at its budget, overloads anything.

        It has `.summary`, like reserve/SCENARIO.json, and the PyPSA `.network`.
        """
        return self._stages.line_margin(
            plan.devices, scenario, plan.summary["budget"], plan.summary["method"]
        )

    def audit(self, plan: pd.DataFrame | PathLike, budget: int, scenario: str = ALL) -> dict[str, Any]:
        """Attack a plan that is given by shares or by devices, as in audits/NAME/SCENARIO-BUDGET.json.

        `plan` is a DataFrame or a file.
        """
        if isinstance(plan, pd.DataFrame):
            # Through a file, so that a table meets every check that a user's file does.
            with tempfile.TemporaryDirectory() as folder:
                write_csv(path := Path(folder, "plan.csv"), plan)
                return self.audit(path, budget, scenario)
        return self._stages.audit(plan, scenario, budget).summary

    def ac_check(self, *results: Result) -> dict[str, Any]:
        """Replay the attacks in these results, as in ac/check.json. By default, the study's threats.

        They can be threats, plans, line margins and audits, and are named "1", "2" and so on.
        """
        numbered = self._numbered(results)
        return self._stages.ac_check(_summaries(numbered), self._points_of(numbered))

    def cascade_check(self, *results: Result) -> dict[str, Any]:
        """Follow the attacks in these results through a cascade, as in cascade/check.json."""
        numbered = self._numbered(results)
        plans = {name: one.devices for name, one in numbered.items() if isinstance(one, Plan)}
        return self._stages.cascade_check(_summaries(numbered), self._points_of(numbered), plans)

    def threshold(self, threshold_mw: float, budget: int) -> dict[str, Any]:
        """Whether a safe plan divides only operators of at least so many MW, as in sweeps/thresholds/."""
        return self._stages.threshold(threshold_mw, budget)

    def shared_backends(self, plan: Plan, largest_group: int) -> dict[str, Any]:
        """Undivided operators that would break the plan if they fell together, as in sweeps/backends/."""
        scenario, budget = plan.summary["scenario"], plan.summary["budget"]
        return self._stages.shared_backends(plan.devices, scenario, budget, largest_group)

    def _numbered(self, results: tuple[Result, ...]) -> dict[str, Result]:
        study = self._stages.study
        threats = (self.threat(name, budget) for name in study.scenarios for budget in study.attack.budgets)
        return {str(number): result for number, result in enumerate(results or threats, 1)}

    def _points_of(self, results: Mapping[str, Result]) -> PointsOf:
        return self._stages.points_of(lambda name: getattr(results[name], "network", None))


def _summaries(results: Mapping[str, Result]) -> dict[str, Mapping[str, Any]]:
    return {name: one if isinstance(one, Mapping) else one.summary for name, one in results.items()}
