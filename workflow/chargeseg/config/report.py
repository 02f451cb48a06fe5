"""The `report` block."""

from chargeseg.config.base import Settings


class ReportSettings(Settings):
    attack_details: bool = True
    """`false` keeps who is hacked, when, and which lines fail off the pages. Other files still hold it."""
