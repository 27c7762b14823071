"""Settings from `LEADUP_*` variables: `LEADUP_STATE_DIR` for `state_dir`, `LEADUP_METRICS_PORT` for `metrics.port`."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, get_origin

from edge_agent.config.keys import all_keys, closest, is_list
from edge_agent.config.root import Config

log = logging.getLogger(__name__)

CONFIG_VARIABLE = "LEADUP_CONFIG"

# Short names that match the flags.
_ALIASES = {"LEADUP_BROKER": "LEADUP_BROKER_URL"} | {
    f"LEADUP_{name}": f"LEADUP_BROKER_{name}"
    for name in ("USERNAME", "PASSWORD", "PASSWORD_FILE", "CA_FILE", "CERT_FILE", "KEY_FILE")
}


class Override(NamedTuple):
    """A value from outside the file, with the flag or variable that gave it."""

    source: str
    key: tuple[str, ...]
    value: Any


def from_environment(environment: Mapping[str, str]) -> Iterator[Override]:
    """Other programs use `LEADUP_*` names too, so an unknown one is at most a warning. An empty one is unset."""
    known = _variables()
    for name in sorted(environment, key=lambda name: name not in _ALIASES):  # A full name beats a short one.
        text = environment[name]
        if not name.startswith("LEADUP_") or name == CONFIG_VARIABLE or not text:
            continue
        if found := known.get(_ALIASES.get(name, name)):
            key, annotation = found
            yield Override(name, key, [item.strip() for item in text.split(",")] if is_list(annotation) else text)
        elif meant := closest(name, [*known, *_ALIASES, CONFIG_VARIABLE], cutoff=0.88):
            log.warning("%s is not a setting and is ignored; did you mean %s?", name, meant)


def _variables() -> dict[str, tuple[tuple[str, ...], Any]]:
    return {
        "_".join(("LEADUP", *key)).upper(): (key, annotation)
        for key, annotation in all_keys()
        if not is_list(Config.model_fields[key[0]].annotation) and get_origin(annotation) is not dict
    }
