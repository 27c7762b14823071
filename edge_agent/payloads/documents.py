"""Parse a payload as JSON, forgiving what devices really get wrong."""

import re
from typing import Any

from pydantic_core import from_json

from edge_agent.payloads.problems import Refusal, excerpt

# Strings are matched too, so that the words inside them are left alone. One that never closes takes the rest.
_STRING_OR_NON_NUMBER = re.compile(
    rb'("(?:[^"\\]++|\\.?)*+"?)|[-+]?\b(?:nan|inf|infinity|none|undefined|ovf)\b', re.IGNORECASE | re.DOTALL
)
_PADDING = b" \t\r\n\0"  # Firmware written in C often sends the string's terminator.


def parse(payload: bytes) -> Any:
    """The JSON value that a payload holds or was meant to hold, or else its text."""
    try:
        return from_json(payload)
    except ValueError:
        return _repaired(payload)


def _repaired(payload: bytes) -> Any:
    payload = payload.removeprefix(b"\xef\xbb\xbf").strip(_PADDING)
    text = payload.decode(errors="replace")  # A degree sign in Latin-1 should not cost the readings beside it.
    if not text.startswith(("{", "[", '"')):
        return text
    try:
        return from_json(_STRING_OR_NON_NUMBER.sub(lambda found: found[1] or b"null", text.encode()))
    except ValueError as error:
        if "recursion limit" in str(error):
            raise Refusal("depth", "the JSON is nested deeper than limits.json_depth") from None
        raise Refusal("json", f"{excerpt(payload)} is not valid JSON: {error}") from None


def check_depth(document: Any, payload: bytes, most: int) -> None:
    if payload.count(b"{") + payload.count(b"[") <= most:
        return
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(most):
        children = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for group in children for child in group if type(child) is dict or type(child) is list]
        if not level:
            return
    raise Refusal("depth", f"the JSON is nested deeper than limits.json_depth = {most}")
