"""`edge-agent run`."""

import argparse

from edge_agent.cli.settings import Commands, add_command, config_from


def register(commands: Commands) -> None:
    add_command(commands, "run", "classify each event and publish the result, until stopped").set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    config = config_from(args)

    from edge_agent.service import agent

    return agent.run(config)
