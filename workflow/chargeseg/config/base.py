"""What all blocks of settings share."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Strict, so that `true` is no number and `"2"` is no budget. A key's docstring is its reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
