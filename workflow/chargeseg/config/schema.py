"""What the settings' models allow at a place in the config."""

import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel


@dataclass(frozen=True)
class Shape:
    """The types that a value may have. With none, the place is unknown."""

    kinds: tuple[Any, ...]

    @classmethod
    def of(cls, *annotations: Any) -> "Shape":
        return cls(tuple(kind for annotation in annotations for kind in _alternatives(annotation)))

    @property
    def fields(self) -> dict[str, Any]:
        models = [kind for kind in self.kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        return {
            field.alias or name: field.annotation
            for model in models
            for name, field in model.model_fields.items()
        }

    @property
    def has_names(self) -> bool:
        """Whether the user chooses the keys, as for scenarios."""
        return any(typing.get_origin(kind) is dict for kind in self.kinds)

    @property
    def is_block(self) -> bool:
        return self.has_names or bool(self.fields)

    def allows(self, *kinds: type) -> bool:
        return any(kind in self.kinds for kind in kinds)

    def under(self, key: str) -> "Shape":
        if key in (fields := self.fields):
            return Shape.of(fields[key])
        containers = [kind for kind in self.kinds if typing.get_origin(kind) in (dict, list)]
        return Shape.of(*(typing.get_args(kind)[-1] for kind in containers))

    def homes_of(self, key: str) -> Iterator[str]:
        """The blocks in here that have this key."""
        for name, shape in ((name, self.under(name)) for name in self.fields):
            block = shape.under("") if shape.has_names else shape
            if key in block.fields:
                yield f"{name}.NAME" if shape.has_names else name
            yield from block.homes_of(key)


def _alternatives(annotation: Any) -> list[Any]:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for argument in arguments for kind in _alternatives(argument)]
    return [] if annotation is type(None) else [annotation]
