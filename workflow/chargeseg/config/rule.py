"""The `defence.rule` block."""

from chargeseg.config.base import Settings


class RuleSettings(Settings):
    pass
