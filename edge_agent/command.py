"""How both commands end: one message and exit 2 for what a user can put right, and no traceback for Ctrl-C."""

import os
import sys
from collections.abc import Callable

from edge_agent.errors import LeadupError
from edge_agent.text import printable


def run_command(program: str, run: Callable[[], int]) -> int:
    try:
        status = run()
        sys.stdout.flush()
    except LeadupError as error:
        for line in str(error).split("\n"):
            print(f"{program}: {printable(line)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As in `... | head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status
