"""These now stand in `charging`."""

from chargeseg.config.charging import ColumnSettings, PortSettings

__all__ = ["ColumnSettings", "PortSettings"]
