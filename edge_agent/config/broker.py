"""The `[broker]` section: where the broker is, and how to prove who is who."""

from pathlib import Path
from typing import Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, SecretStr, field_validator, model_validator

from edge_agent.schema import Record

_USES_TLS = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True, "tls": True}


class Address(NamedTuple):
    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_address(url: str) -> Address:
    """Read `mqtt://host:port`, `mqtts://host:port` or `host:port`. No error repeats the URL: it may hold a password."""
    if "@" in url:
        raise ValueError(
            "the URL must not hold a user name or password, where others could read it; "
            "use `username` with `password_file` or LEADUP_BROKER_PASSWORD"
        )
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host, port, tls = parts.hostname or "", parts.port, _USES_TLS[parts.scheme]
        host.encode("idna")
        if host and " " not in host and port != 0 and parts.path in ("", "/") and not parts.query:
            return Address(host, port or (8883 if tls else 1883), tls)
    except (KeyError, ValueError):
        pass
    raise ValueError("the URL must be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS, with a port from 1 to 65535")


class BrokerConfig(Record):
    model_config = ConfigDict(hide_input_in_errors=True)

    url: str = "mqtt://127.0.0.1:1883"
    """`mqtt://HOST:PORT`, or `mqtts://HOST:PORT` for TLS."""
    username: str | None = Field(default=None, min_length=1, max_length=16000)
    """The name to log in with."""
    password: SecretStr | None = None
    """Meant to be given as LEADUP_BROKER_PASSWORD."""
    password_file: Path | None = None
    """A file whose first line is the password. It beats `password`, and is read again at each connection."""
    ca_file: Path | None = None
    """The authority that signed the broker's certificate. The system's authorities if not given."""
    cert_file: Path | None = None
    """A client certificate."""
    key_file: Path | None = None
    """Its private key, unless `cert_file` holds that too."""
    verify: bool = True
    """Check the broker's certificate and host name."""
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    """`auto` tries MQTT 5, then 3.1.1."""
    client_id: str | None = Field(default=None, min_length=1, max_length=256)
    """Names the agent's session on the broker. Made from the agent's id if not given."""
    keepalive_s: int = Field(default=30, ge=1, le=65535)
    """A silent connection is given up after twice this long."""
    session_expiry_s: int = Field(default=7 * 86400, ge=1, le=0xFFFFFFFF)
    """How long an MQTT 5 broker queues messages for an agent that is away."""
    reconnect_max_s: float = Field(default=10.0, ge=0.1, le=3600)
    """The longest pause between attempts to connect."""

    @property
    def address(self) -> Address:
        return parse_address(self.url)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        return str(parse_address(url))

    @field_validator("protocol", mode="before")
    @classmethod
    def _allow_unquoted_five(cls, protocol: object) -> object:
        return "5" if protocol == 5 else protocol

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a `username`")
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs a `cert_file`")
        if (self.ca_file or self.cert_file) and not self.address.tls:
            raise ValueError(f"certificates are given but {self.url} does not use TLS; start the URL with mqtts://")
        return self
