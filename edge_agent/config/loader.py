"""Lay the variables and then the flags over the file, and validate the result once."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from edge_agent.config.environment import CONFIG_VARIABLE, Override, from_environment
from edge_agent.config.keys import Key, all_keys
from edge_agent.config.messages import explain
from edge_agent.config.root import Config
from edge_agent.config.toml import read_toml
from edge_agent.errors import InputError

# Two ways to give one thing: either of them, from a stronger source, replaces both.
_RIVALS = {"password": "password_file", "password_file": "password"}


def load_config(
    path: Path | None = None, flags: Iterable[Override] = (), environment: Mapping[str, str] = os.environ
) -> Config:
    if path is None and environment.get(CONFIG_VARIABLE):
        path = Path(environment[CONFIG_VARIABLE])
    settings = read_toml(path) if path else {}
    if path:
        _anchor_paths(settings, path.absolute().parent)
    sources: dict[Key, str] = {}
    for source, key, value in (*from_environment(environment), *flags):
        table = _table(settings, key)
        table.pop(_RIVALS.get(key[-1], ""), None)
        table[key[-1]] = value
        sources[key] = source
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        raise InputError(explain(error, settings, str(path or ""), sources)) from None


def _table(settings: dict[str, Any], key: tuple[str, ...]) -> dict[str, Any]:
    """The table that holds a key. A section that is not a table is left for validation to report."""
    table = settings.setdefault(key[0], {}) if len(key) > 1 else settings
    return table if isinstance(table, dict) else {}


def _anchor_paths(settings: dict[str, Any], folder: Path) -> None:
    """A relative path in the file starts at the file's folder, wherever the agent is started from."""

    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(item) for item in value]
        return folder / os.path.expanduser(value) if isinstance(value, str) and value else value  # noqa: PTH111

    for key, annotation in all_keys():
        if key[0] in settings and Path in (annotation, *get_args(annotation)):
            table = _table(settings, key)
            if table.get(key[-1]) == "":
                del table[key[-1]]
            elif key[-1] in table:
                table[key[-1]] = anchored(table[key[-1]])
