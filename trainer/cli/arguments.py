"""Arguments that several commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from edge_agent.model.manifest import Manifest
from trainer.cli.reading import add_reading_options, reading_options
from trainer.data.options import ReadOptions

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_command(
    commands: Commands, name: str, run: Callable[[argparse.Namespace], int], summary: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(run=run)
    return parser


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL.zip")


def add_inputs(parser: argparse.ArgumentParser) -> None:
    what = "a sensor log, a table of windows, an .npz, an agent's state folder, or a folder of these"
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help=what)
    add_reading_options(parser)


def options_for_model(args: argparse.Namespace, manifest: Manifest) -> ReadOptions:
    """The reading options on the command line, over those that the model was trained with."""
    window: dict[str, Any] = manifest.window.model_dump(include={"points", "period_s", "hold"})
    return reading_options(args, manifest.training.reading | window)


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"give a whole number, {least} or more, not {text!r}")
        return int(text)

    return whole_number
