"""Results for each parameter, which can be looked up under any name that the law accepts."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import jax
from jax import Array

from irjax._laws.law import Law

_Structure = tuple[tuple[str, ...], tuple[tuple[str, str], ...]]


@jax.tree_util.register_pytree_node_class
class _WithAliases(dict[str, Any]):
    """An alias can be looked up, but is no key, so that a loop meets each parameter once."""

    def __init__(self, values: Any = (), aliases: Any = ()) -> None:
        super().__init__(values)
        self.aliases: dict[str, str] = dict(aliases)

    def __missing__(self, name: str) -> Any:
        if self.aliases.get(name) not in self:
            raise KeyError(name)
        return self[self.aliases[name]]

    def tree_flatten(self) -> tuple[list[Any], _Structure]:
        names = sorted(self)
        return [self[name] for name in names], (tuple(names), tuple(self.aliases.items()))

    @classmethod
    def tree_unflatten(cls, structure: _Structure, values: Iterable[Any]) -> Self:
        names, aliases = structure
        return cls(zip(names, values, strict=True), aliases)


def by_parameter(values: Mapping[str, Array], law: Law) -> dict[str, Array]:
    return _WithAliases(values, law.aliases) if law.aliases else dict(values)
