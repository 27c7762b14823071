"""The zip that holds a model: its two members, its limits, its version and its checksum."""

import hashlib
import io
import json
import stat
import zipfile
import zlib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edge_agent import __version__
from edge_agent.errors import ModelError
from edge_agent.model.manifest import FORMAT_VERSION, Manifest
from edge_agent.text import printable

MANIFEST = "manifest.json"
GRAPH = "model.onnx"
MIB = 2**20
MAX_FILE_BYTES = 16 * MIB
MAX_MEMBER_BYTES = 32 * MIB  # once expanded
MAX_MEMBERS = 64
MAX_JSON_ITEMS = 2_000_000  # parsed, each takes ten times the room of its text or more

Document = dict[str, Any]
"""The manifest as plain JSON, with any keys that this release does not know."""


def checksum(document: Document, graph: bytes) -> str:
    """Taken over the JSON as it was found, not as this release understands it, so that new keys change nothing."""
    content = {key: value for key, value in document.items() if key != "checksum"}
    digest = hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode())
    digest.update(graph)
    return f"sha256:{digest.hexdigest()}"


def read_file(path: Path) -> bytes:
    """The bytes of a model file, without reading far past the size limit."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ModelError("it is not a file; give the .zip that `edge-trainer train` wrote")
        _check_size(status.st_size)
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"it cannot be read ({error.strerror}); check the path and its permissions") from None


def unpack(content: bytes) -> tuple[Document, bytes]:
    """The manifest and the graph, once the limits, the version and the checksum have been checked."""
    _check_size(len(content))
    # Opening a zip builds an object for each entry of its directory, so count them first.
    if content.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise ModelError(f"it holds more than {MAX_MEMBERS} files, so it is not a Leadup model")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = _parse(_member(archive, MANIFEST))
            _check_version(document)
            graph = _member(archive, GRAPH)
        intact = document.get("checksum") == checksum(document, graph)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, OverflowError, RuntimeError, ValueError) as error:
        raise ModelError(f"it is not a zip, or is cut short or damaged ({_brief(error)}); copy it again") from None
    if not intact:
        raise ModelError(
            "its checksum does not match, so it was edited or damaged; use the file that the trainer wrote, and "
            "`edge-trainer name` to name a cluster"
        )
    return document, graph


def validate(document: Document) -> Manifest:
    try:
        return Manifest.model_validate(document)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = _brief(".".join(map(str, first["loc"])) or "the top level")
        if first["type"] == "extra_forbidden":
            raise ModelError(f"it uses {place}, which Leadup {__version__} does not know; upgrade Leadup") from None
        problem = _brief(first["msg"].removeprefix("Value error, "))
        raise ModelError(f"{MANIFEST} is not valid at {place}: {problem}") from None


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ModelError(
            f"it is too large: {size:,} bytes, and the limit is {MAX_FILE_BYTES // MIB} MiB; train with --max-sensors"
        )


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    found = [info for info in archive.infolist() if info.filename == name]
    if len(found) != 1:
        count = f"{len(found)} copies of" if found else "no"
        raise ModelError(f"it holds {count} {name}; give the .zip that `edge-trainer train` wrote")
    info = found[0]
    # zipfile expands the other methods without a bound, whatever size the header states.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ModelError(f"{name} is compressed by a method other than deflate; use the file that the trainer wrote")
    if info.file_size > MAX_MEMBER_BYTES:
        raise ModelError(
            f"it is too large: {name} expands to {info.file_size:,} bytes, and the limit is "
            f"{MAX_MEMBER_BYTES // MIB} MiB; train with --max-sensors"
        )
    with archive.open(info) as member:
        return member.read(info.file_size + 1)


def _parse(text: bytes) -> Document:
    if sum(text.count(mark) for mark in b",[{") > MAX_JSON_ITEMS:
        raise ModelError(f"it is too large: {MANIFEST} holds over {MAX_JSON_ITEMS:,} values; train with --max-sensors")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{MANIFEST} is not JSON ({_brief(error)}); use the file that the trainer wrote") from None
    if not isinstance(document, dict):
        raise ModelError(f"{MANIFEST} is not a JSON object, so this is not a Leadup model")
    return document


def _check_version(document: Document) -> None:
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise ModelError(f"its format version is {_brief(repr(version))}, so it is not a Leadup model")
    if version > FORMAT_VERSION:
        raise ModelError(
            f"its format version is {_brief(version)}, which is newer than the version {FORMAT_VERSION} that "
            f"Leadup {__version__} reads; upgrade Leadup"
        )


def _brief(value: object) -> str:
    """Text from the file, fit for one line of a log."""
    return printable(str(value)[:200])
