"""Which model runs: the latest good one, whether it came from the model file or in a signed release.

`Updater` makes the decisions, `Shelf` makes them last, and `ModelKeeper` keeps them out of the agent's way.
"""

from edge_agent.updates.keeper import ModelKeeper
from edge_agent.updates.updater import model_at_start

__all__ = ["ModelKeeper", "model_at_start"]
