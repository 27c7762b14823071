"""Find things in a JSON record by path, and build names from them."""

import re
from collections.abc import Mapping
from typing import Any

from edge_agent.payloads.problems import Refusal, excerpt

ABSENT: Any = object()
WHOLE = "."  # as the path of the values: the record itself


def find(node: Any, path: str) -> Any:
    """What is at a path such as `ENERGY.Power.0`, or `ABSENT`. A key may itself hold dots."""
    if isinstance(node, dict):
        if path in node:
            return node[path]
        dot = path.find(".")
        while dot >= 0:
            if (found := find(node.get(path[:dot]), path[dot + 1 :])) is not ABSENT:
                return found
            dot = path.find(".", dot + 1)
    elif isinstance(node, list):
        index, _, rest = path.partition(".")
        if index.isdecimal() and int(index) < len(node):
            return find(node[int(index)], rest) if rest else node[int(index)]
    return ABSENT


def look_up(path: str, record: Any, envelope: Any) -> Any:
    """What is at a path in a record of a batch, or else in the message around the batch."""
    found = find(record, path)
    return find(envelope, path) if found is ABSENT else found


class Template:
    """Text in which each `{name}` stands for a capture of the topic, or else for what is at that path."""

    def __init__(self, text: str) -> None:
        self.text = text
        parts = re.split(r"\{([^{}]+)\}", text)
        self._literals, self.names = parts[::2], parts[1::2]
        if set("".join(self._literals)) & set("{}"):
            raise ValueError(f"the braces in {text!r} do not pair up; write a name between them, as in {{asset}}")

    def fill(self, captures: Mapping[str, str], record: Any = None, envelope: Any = None) -> str:
        text = self._literals[0]
        for name, literal in zip(self.names, self._literals[1:], strict=True):
            value = captures[name] if name in captures else look_up(name, record, envelope)
            if value is ABSENT:
                raise Refusal("name", f"neither the topic nor the payload has {name!r}")
            text += as_name(value, name) + literal
        return text


def as_name(value: Any, path: str) -> str:
    if isinstance(value, str):
        return value
    if type(value) is float or (type(value) is int and value.bit_length() <= 128):
        return str(value)
    raise Refusal("name", f"{path!r} should be text or a number, and is {excerpt(value)}")


def checked_name(name: str, most: int) -> str:
    if not 0 < len(name) <= most:
        raise Refusal("name", f"the name {excerpt(name)} is empty or longer than limits.name_length = {most}")
    return name
