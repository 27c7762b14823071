"""The default method: per-sensor FPCA, then a penalized Student-t mixture on the sensors that matter.

1. `features` gives each sensor a few FPC scores, a roughness and a spread, with glitches (`cleaning`) kept out.
2. `screening` finds the sensors in which the events fall into groups. Copies count once (`relevance`).
3. `search` fits mixtures (`mixture`) on those sensors (`view`), from cuts of the events' neighbour graph (`graph`).
   Clusters that do not stand apart are joined (`separation`), the graph ranks what is left, and clusters that one
   sensor alone shows are split off (`hidden`).
4. `selection` keeps the fewest sensors that reproduce the clusters, and the mixture on those is the model.
5. `stability` and `roles` gather the evidence for an engineer.

The likelihood fits each mixture but never chooses between them. Real clusters are skewed and bent, so it always
gains from cutting one up, and often gains more than from telling two apart.
"""

from trainer.fit.auto.method import fit_auto

__all__ = ["fit_auto"]
