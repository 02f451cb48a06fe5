"""The old home of `GIVEN`."""

from chargeseg.io.grids.components import GIVEN

__all__ = ["GIVEN"]
