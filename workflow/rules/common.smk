# How the config's values and the library's code reach the rules.

import re

from chargeseg.config.defence import METHOD_PATTERN
from chargeseg.config.study import NAME_PATTERN
from chargeseg.running.code import code_version
from chargeseg.running.targets import study_files
from chargeseg.running.wiring import Wiring

study = Wiring(SETTINGS)


wildcard_constraints:
    study="|".join(map(re.escape, STUDIES)),
    scenario=NAME_PATTERN + r"(\.snapshot|\.installed)?",
    scenarios=NAME_PATTERN + r"(\.snapshot|\.installed)?",
    budget=r"0|[1-9]\d*",
    method=METHOD_PATTERN,


def code(script):
    """As a parameter, this reruns a rule when the library code behind its script changes."""
    return code_version(ROOT / "workflow" / "scripts" / f"{script}.py")


def study_results(name):
    return study_files(name, STUDIES[name])


def memory_mb(wildcards, input, attempt):
    """Enough for Germany, more for larger inputs, and twice as much on each retry."""
    return int((1500 + 20 * input.size_mb) * 2 ** (attempt - 1))


# What every job that solves an attack depends on.
ATTACK_INPUTS = {"fleet": "results/{study}/fleet.csv", "states": study.states}
ATTACK_PARAMS = {"attacker": study.attacker, "solver": study.solver}
