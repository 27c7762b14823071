"""Keep users' text as text, wherever it is shown or sent."""

import re
from urllib.parse import quote, unquote

# What a topic level cannot hold: separators, wildcards, control characters, surrogates and Unicode's non-characters.
_PLANE_ENDS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_UNSAFE = rf"[/+#\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef{_PLANE_ENDS}]"
# The same, percent-encoded, less the first `%`. Surrogates are not among them, since no such name could be stored.
_CODE = "(?:2[3BF]|7F|(?:[01]|C2%[89]|EF%B7%[9A])[0-9A-F]|(?:EF|F0%[9AB]F|F[1-3]%[89AB]F|F4%8F)%BF%B[EF])"
# Any other `%` stands for itself, so that a level such as `line%201` comes back on a result's topic as it was sent.
_TO_ESCAPE = re.compile(rf"{_UNSAFE}|%(?=(?:25)*{_CODE})")
_ESCAPED = re.compile(rf"%{_CODE}|%25(?=(?:25)*{_CODE})")


def printable(text: str) -> str:
    """Escape whatever could move a cursor, reverse a line or start a new one in a terminal or a log."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def to_topic_level(name: str) -> str:
    """Percent-encode a name so that it is exactly one topic level, with no wildcard and nothing a broker refuses."""
    return _TO_ESCAPE.sub(lambda found: quote(found[0], safe="", errors="surrogatepass"), name)


def from_topic_level(level: str) -> str:
    """Undo `to_topic_level`."""
    return _ESCAPED.sub(lambda found: unquote(found[0]), level)
