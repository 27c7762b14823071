"""The public keys that a gateway trusts. `cryptography` is imported late: without a key, it would only cost memory."""

import base64
import contextlib
import re
from collections.abc import Callable
from pathlib import Path

from edge_agent.errors import InputError

_PEM_BLOCK = re.compile(r"-----BEGIN PUBLIC KEY-----(.*?)-----END PUBLIC KEY-----", re.DOTALL)
_MAX_FILE_BYTES = 1 << 16


def read_verifier(path: Path) -> Callable[[bytes, bytes], bool]:
    """A function that says whether a signature of some content is by any of the keys in the file."""
    try:
        from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
        from cryptography.hazmat.primitives.serialization import load_der_public_key
    except ImportError:
        raise InputError("checking signatures needs the `cryptography` package; install it") from None

    text = read_key_text(path)
    remedy = "give the .pub file that `edge-trainer keygen` wrote"
    if "PRIVATE KEY" in text:
        raise InputError(f"{path} holds a private key, which must not be on a gateway; {remedy}")
    try:
        found = [load_der_public_key(base64.b64decode(block)) for block in _PEM_BLOCK.findall(text)]
    except (ValueError, UnsupportedAlgorithm):
        found = []
    keys = [key for key in found if isinstance(key, Ed25519PublicKey)]
    if not keys or not len(keys) == len(found) == text.count("-----BEGIN"):
        raise InputError(f"{path} must hold Ed25519 public keys in PEM format, and no others; {remedy}")

    def verify(signature: bytes, content: bytes) -> bool:
        for key in keys:
            with contextlib.suppress(InvalidSignature):
                key.verify(signature, content)
                return True
        return False

    return verify


def read_key_text(path: Path) -> str:
    """PEM is ASCII, so dropping all else undoes any byte-order mark or UTF-16 that an editor added."""
    try:
        with path.open("rb") as file:
            return file.read(_MAX_FILE_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
