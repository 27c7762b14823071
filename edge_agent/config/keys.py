"""What keys there are, found from the section classes themselves."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from edge_agent.config.root import Config

Key = tuple[str | int, ...]


def section_of(annotation: Any) -> type[BaseModel] | None:
    """The class of a `[section]`, or of each entry of a `[[list]]`."""
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind
    return None


def all_keys() -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every key that takes a value, with its type."""
    for name, field in Config.model_fields.items():
        if section := section_of(field.annotation):
            yield from (((name, key), inner.annotation) for key, inner in section.model_fields.items())
        else:
            yield (name,), field.annotation


def is_list(annotation: Any) -> bool:
    return get_origin(annotation) is tuple


def spell(key: Key) -> str:
    """A key as docs and messages write it: `broker.url`, `inputs[2].topic`. Entries count from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


def closest(typed: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    by_plain_form = {_plain(name): name for name in known}
    found = difflib.get_close_matches(_plain(typed), by_plain_form, n=1, cutoff=cutoff)
    return by_plain_form[found[0]] if found else None


def _plain(name: str) -> str:
    return name.lower().replace("-", "").replace("_", "").replace(" ", "")
