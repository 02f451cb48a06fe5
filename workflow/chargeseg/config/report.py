"""The `report` block."""

from chargeseg.config.base import Settings


class ReportSettings(Settings):
    pass
