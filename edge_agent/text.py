"""Keep users' text as text, wherever it is shown or sent."""

import re
from urllib.parse import quote, unquote

# `%` is escaped only where it would read as an escape, so that "load %" is left alone.
_UNSAFE_IN_TOPIC = re.compile(r"[/+#\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef]|%(?=[0-9A-Fa-f]{2})|^\$")


def printable(text: str) -> str:
    """Escape whatever could move a cursor, reverse a line or start a new one in a terminal or a log."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def to_topic_level(name: str) -> str:
    """Percent-encode a name so that it is exactly one topic level, with no wildcard and nothing a broker refuses."""
    escaped = _UNSAFE_IN_TOPIC.sub(lambda found: quote(found[0], safe="", errors="surrogatepass"), name)
    if escaped.isascii():
        return escaped
    return "".join(quote(c) if ord(c) & 0xFFFE == 0xFFFE else c for c in escaped)  # Unicode's non-characters


def from_topic_level(level: str) -> str:
    """Undo `to_topic_level`. A level that is not valid percent-encoding stands for itself."""
    try:
        return unquote(level, errors="strict")
    except UnicodeDecodeError:
        return level
