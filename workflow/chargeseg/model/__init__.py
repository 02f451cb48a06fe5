"""The model of Kuroptev, Steinke and Karangelos (2026). Each function is named after its equation's number.

    (1), (3), (4), (5)   master.py       the defence, and the master problem of CCG
    (2), (6)             adversary.py    the worst attack, and the subproblem of CCG
    (7)                  clustering.py   balanced clustering

Their data are in `fleet.py` (L), `segmentation.py` (a) and `limits.py` (F, C, C^ACT, C^V2G and LAA^max).
`bound.py` has the dual of (2), on which the fast algorithms rest. `changes.py` and `probe.py` make sure that
a user's constraints, or an edit to an equation, are honoured or refused.
"""

# The parts that can be edited, and their modules. The bound is what limits.py and bound.py derive from (2).
MODULE_OF = {part: part for part in ("adversary", "master", "clustering", "bound")}
MODULE_OF |= {"subproblem": "adversary", "cut": "master"}


def part_of(module: str, function: str) -> str:
    """The part of the model that an edit to this function changes. (5) and (6) are parts of their own."""
    return {"eq_5": "cut", "eq_6": "subproblem"}.get(function[:4], module)
