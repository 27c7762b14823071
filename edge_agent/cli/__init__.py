"""The `edge-agent` command."""

import argparse
import os
import sys
from collections.abc import Sequence

from edge_agent import __version__
from edge_agent.errors import LeadupError
from edge_agent.text import printable


def main(arguments: Sequence[str] | None = None) -> int:
    # Scoring is too small to gain from threads, and NumPy would start one for each core when it is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    args = _parser().parse_args(arguments)
    try:
        return int(args.run(args))
    except LeadupError as error:
        for line in str(error).split("\n"):
            print(f"edge-agent: {printable(line)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As in `edge-agent watch | head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _parser() -> argparse.ArgumentParser:
    from edge_agent.cli import run

    parser = argparse.ArgumentParser(
        prog="edge-agent", description="Recognise the sensor patterns before machine events, live over MQTT."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in (run,):
        command.register(commands)
    return parser
