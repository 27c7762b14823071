"""`edge-agent run`."""

import argparse

from edge_agent.cli.settings import Commands, add_command, config_from
from edge_agent.errors import InputError


def register(commands: Commands) -> None:
    add_command(commands, "run", "classify each event and publish the result, until stopped").set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    config = config_from(args)
    if config.state_dir is None:
        raise InputError(
            "the agent needs a state folder; give --state-dir, LEADUP_STATE_DIR or state_dir in the config"
        )

    from edge_agent.service import agent

    return agent.run(config)
