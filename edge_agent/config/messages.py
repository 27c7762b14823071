"""Put pydantic's complaints in the user's terms: the key as it was typed, its value, and what to write."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from edge_agent.config.keys import Key, all_keys, closest, is_list, section_of, spell
from edge_agent.config.root import Config

_MOST_SHOWN = 10
_SECRET_KEYS = {"password", "url", "broker"}  # A URL may hold a password.
_PARTS_OF_URL = {"host", "hostname", "server", "address", "port", "tls", "ssl"}  # keys in other MQTT tools
_WANTED = {
    "tuple_type": 'should be a list, as in ["a", "b"]',
    "dict_type": "should be a table, as in { name = value }",
    "path_type": "should be a path in quotes",
    "string_type": "should be text in quotes",
    "string_too_short": "should not be empty",
}


def explain(error: ValidationError, settings: Mapping[str, Any], file: str, sources: Mapping[Key, str]) -> str:
    """`sources` names the flag or variable behind each key that did not come from `file`."""
    problems = error.errors(include_url=False)
    # A misspelt key is missing too, and saying both would only confuse.
    misspelt = {problem["loc"][:-1] for problem in problems if problem["type"] == "extra_forbidden"}
    lines: dict[Key, str] = {}
    for problem in problems:
        if problem["type"] == "missing" and problem["loc"][:-1] in misspelt:
            continue
        key = problem["loc"] if problem["type"] == "missing" else _as_typed(problem["loc"], settings)
        place = sources.get(key) or ": ".join(filter(None, (file, spell(key))))
        lines.setdefault(key, f"{place}: {_complaint(problem, key)}".removeprefix(": "))
    return "\n".join(list(lines.values())[:_MOST_SHOWN])


def _as_typed(location: Key, settings: Any) -> Key:
    """The location without the names that pydantic adds for the members of a union."""
    for depth, part in enumerate(location):
        try:
            settings = settings[part]
        except (LookupError, TypeError):
            return location[:depth]
    return location


def _complaint(problem: ErrorDetails, key: Key) -> str:
    kind = problem["type"]
    if kind == "extra_forbidden":
        return f"unknown key; {_suggestion(key)}"
    if kind == "missing":
        return "this key is needed"
    if kind == "value_error":
        return problem["msg"].removeprefix("Value error, ")
    if kind == "model_type" or (kind == "tuple_type" and len(key) == 1):
        heading = f"[[{key[0]}]]" if is_list(Config.model_fields[str(key[0])].annotation) else f"[{key[0]}]"
        return f"should be a section; write {heading} on a line of its own, with its keys below it"
    wanted = _WANTED.get(kind) or problem["msg"].removeprefix("Input ")
    return wanted if key and key[-1] in _SECRET_KEYS else f"{problem['input']!r:.80} {wanted}"


def _suggestion(key: Key) -> str:
    typed = str(key[-1])
    if key[0] == "broker" and typed.lower() in _PARTS_OF_URL:
        return 'write url = "mqtt://HOST:PORT", or mqtts:// for TLS'
    section = section_of(Config.model_fields[str(key[0])].annotation) if len(key) > 1 else None
    siblings = list((section or Config).model_fields)
    elsewhere = {known[-1]: known for known, _ in reversed(list(all_keys())) if known[-1] not in siblings}
    for cutoff in (1.0, 0.7):
        if meant := closest(typed, siblings, cutoff):
            return f"did you mean {meant}?"
        if meant := closest(typed, elsewhere, max(cutoff, 0.85)):
            home = elsewhere[meant]
            return f"did you mean {spell(home)}?" if home[1:] else f"did you mean {meant}, above the first section?"
    return f"the keys here are {', '.join(siblings)}"
