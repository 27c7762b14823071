"""Learn what usual events look like, so that `edge_agent.model.novelty` can give honest p-values.

A fit flatters the events that it was made from, and new events ranked among those would all look strange. So each
reference event is judged as a newcomer, by FPCs and groups that were fitted without it.
"""

from trainer.fit.novelty.calibration import calibrate

__all__ = ["calibrate"]
