"""`edge-agent watch`."""

import argparse
import json
import sys
from itertools import islice

from edge_agent.cli.settings import Commands, add_command, config_from
from edge_agent.errors import InputError
from edge_agent.mqtt import Client
from edge_agent.text import printable


def register(commands: Commands) -> None:
    parser = add_command(commands, "watch", "show results as they are published, until Ctrl-C")
    parser.add_argument("--asset", metavar="NAME", help="only this asset's")
    parser.add_argument("--count", type=int, metavar="N", help="exit after this many")
    parser.add_argument("--json", action="store_true", help="print each result as a line of JSON")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from edge_agent.inspection.published import follow_results, results_filter

    if args.count is not None and args.count < 1:
        raise InputError(f"--count must be 1 or more, not {args.count}")
    config = config_from(args)
    topic = results_filter(config, args.asset)
    with Client(config.broker, [topic]) as client:
        print(printable(f"Watching {topic} on {config.broker.url}; Ctrl-C stops."), file=sys.stderr, flush=True)
        for result, payload in islice(follow_results(client), args.count):
            print(json.dumps(json.loads(payload)) if args.json else printable(result.line()), flush=True)
    return 0
