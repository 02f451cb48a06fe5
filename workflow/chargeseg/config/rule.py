"""The `defence.rule` block."""

from pydantic import Field

from chargeseg.config.base import Settings


class RuleSettings(Settings):
    max_corridors: int = Field(50, ge=1)
    """The most corridors in a rule."""
