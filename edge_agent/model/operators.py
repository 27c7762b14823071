"""Refuse an ONNX graph that needs anything beyond itself and the standard operators.

A gateway has no `onnx` package, and the check must come before onnxruntime sees the graph. So this walks the protobuf
wire format, with the few field numbers of onnx.proto that matter.
"""

from collections.abc import Iterator

from edge_agent.errors import ModelError

MAX_DEPTH = 32
_NOT_ONNX = "model.onnx is not an ONNX file"
_VARINT, _BYTES, _FIXED_WIDTHS = 0, 2, {1: 8, 5: 4}

_CHILDREN = {
    "model": {7: "graph", 8: "opset"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
}
_DOMAINS = {("opset", 1), ("node", 7)}
_FORBIDDEN = {
    ("model", 20): "training steps",
    ("model", 25): "operators of its own",
    ("tensor", 13): "external data",
    ("tensor", 14): "external data",
}


def check_graph(graph: bytes) -> None:
    if not graph:
        raise ModelError(_NOT_ONNX)
    _walk("model", memoryview(graph), 0)


def _walk(kind: str, message: memoryview, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ModelError("model.onnx is nested too deeply to be a Leadup model")
    for number, value in _fields(message):
        if value and (kind, number) in _FORBIDDEN:
            raise ModelError(f"model.onnx has {_FORBIDDEN[kind, number]}, which a Leadup model may not")
        if isinstance(value, int):
            continue
        if (kind, number) in _DOMAINS and bytes(value) not in (b"", b"ai.onnx"):
            domain = bytes(value[:60]).decode(errors="replace")
            raise ModelError(f"model.onnx uses the operator set {domain!r}, and only standard operators are allowed")
        if child := _CHILDREN.get(kind, {}).get(number):
            _walk(child, value, depth + 1)


def _fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        number, wire = (key & 0xFFFFFFFF) >> 3, key & 7  # protobuf itself reads only 32 bits of a key
        if wire == _VARINT:
            value, at = _varint(message, at)
            yield number, value
            continue
        size, at = _varint(message, at) if wire == _BYTES else (_FIXED_WIDTHS.get(wire, len(message)), at)
        if at + size > len(message):
            raise ModelError(_NOT_ONNX)
        yield number, message[at : at + size]
        at += size


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(message[at : at + 10]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value, at + place + 1
    raise ModelError(_NOT_ONNX)
