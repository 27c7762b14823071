"""A release: the signed message that carries a model to gateways.

    leadup-release 1
    <Ed25519 signature, base64>
    <header, one line of JSON>
    <the model file; or nothing, and a gateway that runs the withdrawn model returns to its own previous one>

The signature covers every byte but its own line. Nothing else is parsed until it has been verified.
"""

import base64
import binascii
import hashlib
from collections.abc import Callable
from typing import NamedTuple

from pydantic import Field, ValidationError

from edge_agent.errors import ModelError
from edge_agent.model.container import MAX_FILE_BYTES
from edge_agent.schema import Record
from edge_agent.text import to_topic_level

_KIND = b"leadup-release "
_FIRST_LINE = _KIND + b"1\n"
MAX_RELEASE_BYTES = MAX_FILE_BYTES + 4096


class Header(Record):
    target: str  # "agents/ID" or "groups/NAME"
    sequence: int = Field(ge=1, lt=2**53)
    withdraws: str | None = None  # in a rollback, the checksum of the model that is taken back


class Release(NamedTuple):
    header: Header
    model: bytes


def agent_target(agent_id: str) -> str:
    return f"agents/{to_topic_level(agent_id)}"


def group_target(group: str) -> str:
    return f"groups/{to_topic_level(group)}"


def fingerprint(message: bytes) -> str:
    """Names a message in a refusal, when nothing that it says about itself can be believed."""
    return hashlib.sha256(message).hexdigest()[:16]


def seal(release: Release, sign: Callable[[bytes], bytes]) -> bytes:
    body = release.header.model_dump_json(exclude_none=True).encode() + b"\n" + release.model
    return _FIRST_LINE + base64.b64encode(sign(_FIRST_LINE + body)) + b"\n" + body


def unseal(message: bytes, verify: Callable[[bytes, bytes], bool]) -> Release:
    """`verify` takes the signature and what was signed."""
    if not message.startswith(_KIND):
        raise ModelError("it is not signed; send models with `edge-trainer publish`")
    if not message.startswith(_FIRST_LINE):
        raise ModelError("its release format is newer than this agent reads; upgrade Leadup")
    signature, _, body = message.removeprefix(_FIRST_LINE).partition(b"\n")
    try:
        trusted = verify(base64.b64decode(signature, validate=True), _FIRST_LINE + body)
    except binascii.Error:
        trusted = False
    if not trusted:
        raise ModelError(
            "its signature does not match: it was signed with a key that this gateway does not have, "
            "or was cut short or altered since"
        )
    header, _, model = body.partition(b"\n")
    try:
        return Release(Header.model_validate_json(header), model)
    except ValidationError:
        raise ModelError("its header is not one that this agent reads; upgrade Leadup") from None
