"""What the settings' models allow at a place in the config."""

import types
import typing
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any

from pydantic import BaseModel

from chargeseg.config.study import Config

Keys = tuple[str, ...]


class Shape:
    """The types that a value may have. With none, the place is unknown."""

    def __init__(self, *annotations: Any) -> None:
        self.kinds = [kind for annotation in annotations for kind in _alternatives(annotation)]
        # Whether the user chooses the keys, as for scenarios.
        self.has_names = any(typing.get_origin(kind) is dict for kind in self.kinds)

    @cached_property
    def fields(self) -> dict[str, "Shape"]:
        models = [kind for kind in self.kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        return {key: Shape(field.annotation) for model in models for key, field in model.model_fields.items()}

    @cached_property
    def entry(self) -> "Shape":
        """That of each item of a list, or of what stands under each name."""
        containers = [kind for kind in self.kinds if typing.get_origin(kind) in (dict, list)]
        return Shape(*(typing.get_args(kind)[-1] for kind in containers))

    @property
    def is_block(self) -> bool:
        return self.has_names or bool(self.fields)

    def homes_of(self, key: str) -> Iterator[str]:
        """The blocks in here that have this key."""
        for name, shape in self.fields.items():
            block = shape.entry if shape.has_names else shape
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


CONFIG = Shape(Config)


def shape_at(keys: Keys) -> Shape:
    return reduce(lambda shape, key: shape.fields.get(key, shape.entry), keys, CONFIG)
