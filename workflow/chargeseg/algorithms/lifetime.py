"""How much more budget, or how much more charging capacity, a plan withstands."""

import logging
from collections.abc import Callable
from typing import Any

from chargeseg.algorithms.verdict import Verdict
from chargeseg.errors import InfeasibleDispatchError

logger = logging.getLogger(__name__)

Judge = Callable[[int], str]


def budget_limit(verdict_at: Callable[[int], Verdict], budget: int, most: int) -> dict[str, Any]:
    """More budget never helps the grid, so `safe_up_to` holds for every smaller budget too."""
    safe, failed, cause = _edge(lambda extra: verdict_at(budget + extra).summary()["verdict"], most - budget)
    return {
        "safe_up_to": None if safe is None else budget + safe,
        "fails_at": None if failed is None else budget + failed,
        "cause": cause,
    }


def growth_limit(verdict_at: Callable[[float], Verdict], max_growth: float) -> dict[str, Any]:
    """The largest safe growth, to 1%. Growth changes the dispatch, so only the factors tried are proven."""
    tried = []

    def judge(per_cent: int) -> str:
        growth = round(1 + per_cent / 100, 2)
        try:
            verdict = verdict_at(growth).summary()["verdict"]
        except InfeasibleDispatchError:
            verdict = "no feasible dispatch"
        logger.info("Capacity times %.2f: %s", growth, verdict)
        tried.append({"growth": growth, "verdict": verdict})
        return str(verdict)

    *steps, cause = _edge(judge, round(100 * (max_growth - 1)))
    safe, failed = (None if step is None else round(1 + step / 100, 2) for step in steps)
    return {"safe_up_to": safe, "fails_at": failed, "cause": cause, "tried": tried}


def _edge(judge: Judge, most: int) -> tuple[int | None, int | None, str | None]:
    """The last whole number that is judged safe, the next one, and the verdict on that.

    The numbers double from 0 up to `most`, and the edge is then found by bisection.
    """
    safe, step = None, 0
    while (cause := judge(step)) == "safe":
        if step >= most:
            return step, None, None
        safe, step = step, min(max(2 * step, 1), most)
    while safe is not None and step - safe > 1:
        middle = (safe + step) // 2
        if (verdict := judge(middle)) == "safe":
            safe = middle
        else:
            step, cause = middle, verdict
    return safe, step, cause
