"""The command-line options that say how to reach a broker."""

import argparse
import os
from typing import NoReturn

from pydantic import ValidationError

from edge_agent.config.broker import BrokerConfig
from edge_agent.errors import InputError

# setting: (flag, metavar, help)
OPTIONS = {
    "url": ("--broker", "URL", "mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS (default mqtt://127.0.0.1:1883)"),
    "username": ("--username", "NAME", "the name to log in with"),
    "password_file": ("--password-file", "FILE", "a file holding the password; or set LEADUP_BROKER_PASSWORD"),
    "ca_file": ("--ca-file", "FILE", "the authority that signed the broker's certificate (default: the system's)"),
    "cert_file": ("--cert-file", "FILE", "a client certificate"),
    "key_file": ("--key-file", "FILE", "the client certificate's private key"),
}


def add_broker_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("broker")
    for flag, metavar, meaning in OPTIONS.values():
        group.add_argument(flag, metavar=metavar, help=meaning)
    # Otherwise argparse takes it as short for --password-file, and the error about that file shows the password.
    group.add_argument("--password", type=_refuse_password, help=argparse.SUPPRESS)


def _refuse_password(_password: str) -> NoReturn:
    raise argparse.ArgumentTypeError("other users could read it there; use --password-file or LEADUP_BROKER_PASSWORD")


def broker_flags(args: argparse.Namespace) -> dict[str, str]:
    """The `[broker]` settings that were given as flags."""
    values = {setting: getattr(args, flag[2:].replace("-", "_")) for setting, (flag, _, _) in OPTIONS.items()}
    return {setting: value for setting, value in values.items() if value is not None}


def broker_config(args: argparse.Namespace) -> BrokerConfig:
    """For commands that have no config file: flags, then `LEADUP_BROKER_*` variables."""
    variables = {setting: os.environ.get(f"LEADUP_BROKER_{setting.upper()}") for setting in BrokerConfig.model_fields}
    variables["url"] = variables["url"] or os.environ.get("LEADUP_BROKER")
    flags = broker_flags(args)
    try:
        return BrokerConfig.model_validate({key: value for key, value in variables.items() if value} | flags)
    except ValidationError as error:
        first = error.errors()[0]
        place = "the broker options"
        if first["loc"]:
            setting = str(first["loc"][0])
            place = OPTIONS[setting][0] if setting in flags else f"LEADUP_BROKER_{setting.upper()}"
        raise InputError(f"{place}: {first['msg'].removeprefix('Value error, ')}") from None
