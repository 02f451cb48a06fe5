"""The former place of these two."""

from chargeseg.grid.dispatch.solved import operating_points, record_points

__all__ = ["operating_points", "record_points"]
