"""Data held in parts. A fit only maps functions over them, so they may be in memory, on disk or remote."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import Any, Protocol, TypeVar

from loeve._runtime.threads import parallel_map, thread_count

Result = TypeVar("Result")


class Parts(Protocol):
    def map(self, function: Callable[..., Result], *arguments: Sequence[Any]) -> list[Result]:
        """`function(part, *its own arguments)` for every part, in order. Results must be small."""

    def total(self, function: Callable[..., Result], *arguments: Sequence[Any]) -> Result:
        """The sum of what `map` would return, without holding it all."""

    def derive(self, function: Callable[..., Any], recipes: Sequence[tuple[Any, ...]]) -> "Parts":
        """New parts, one per recipe `(index, *arguments)`, made where part `index` is."""

    def merged(self, join: Callable[[Sequence[Any]], Any]) -> "Parts":
        """The same small amount of data in a few parts, each `join`ed from consecutive ones."""


class LocalParts:
    """Parts in this process, worked on by threads."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = parts

    def map(self, function: Callable[..., Result], *arguments: Sequence[Any]) -> list[Result]:
        return parallel_map(lambda call: function(*call), list(zip(self.parts, *arguments, strict=True)))

    def total(self, function: Callable[..., Result], *arguments: Sequence[Any]) -> Result:
        calls = list(zip(self.parts, *arguments, strict=True))
        batch = 8 * thread_count()
        results = (
            result
            for start in range(0, len(calls), batch)
            for result in parallel_map(lambda call: function(*call), calls[start : start + batch])
        )
        return reduce(add, results)

    def derive(self, function: Callable[..., Any], recipes: Sequence[tuple[Any, ...]]) -> "LocalParts":
        return LocalParts([function(self.parts[index], *rest) for index, *rest in recipes])

    def merged(self, join: Callable[[Sequence[Any]], Any]) -> "LocalParts":
        return LocalParts([join(batch) for batch in batches(self.parts)])


def batches(items: Sequence[Any], count: int = 4) -> list[Sequence[Any]]:
    size = -(-len(items) // count)
    return [items[start : start + size] for start in range(0, len(items), size)]
