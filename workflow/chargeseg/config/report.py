"""The `report` block."""

from chargeseg.config.base import Settings


class ReportSettings(Settings):
    attack_details: bool = True
