"""Worst-case grid overloads from hacked EV chargers, and the fewest segments that prevent them.

The names in `__all__` are the public API, which docs/library.md describes. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from chargeseg.errors import ChargesegError

if TYPE_CHECKING:
    from chargeseg.analysis import Analysis, Plan

__all__ = ["Analysis", "ChargesegError", "Plan"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, since it brings PyPSA, which most jobs can do without.
    if name in __all__:
        return getattr(import_module("chargeseg.analysis"), name)
    raise AttributeError(f"module 'chargeseg' has no attribute '{name}'")
