"""Keep each cluster's meaning across a retraining: which new cluster is which old one, and what changed.

Both models label the same events. A new cluster inherits an id only when it and the old cluster are mostly the same
events. Anything less gets a fresh id, because a wrong name on a cluster is worse than no name.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints

OF_THE_OLD = 0.5  # an heir holds more than this share of the old cluster, so there is at most one
OF_THE_NEW = 2 / 3  # and is made of it to this share, so that a merger of equals takes neither name
RECOGNISED = 0.3  # and has this share of events that the old model does not find novel
PART = 0.2  # the share of a cluster that counts as a part of it in a split or a merger
SEEN_WEIGHT = 10.0  # the events that the old model was fitted to are what its clusters mean


@dataclass(frozen=True)
class Lineage:
    """What became of the clusters. Every id is final, except the keys of `ids`."""

    ids: dict[int, int]  # the new fit's own numbers, to their final ids
    kept: tuple[int, ...]
    appeared: tuple[int, ...]
    split: dict[int, tuple[int, ...]]  # an old id, to the clusters that its events went to
    merged: dict[int, tuple[int, ...]]  # a new id, to the old clusters that went into it
    vanished: tuple[int, ...]
    retired: tuple[int, ...]  # old ids with no heir: vanished, or lost in a split or a merger


def trace_lineage(
    old_labels: Ints,
    new_labels: Ints,
    *,
    old_ids: Sequence[int],
    new_numbers: Sequence[int],
    novel: Bools,
    seen: Bools,
    taken: Collection[int] = (),
) -> Lineage:
    """Match clusters, given for each event both labels, and whether the old model finds it novel or was fitted to it.

    `taken` are ids that have been used before and must not return.
    """
    in_old, in_new = (old_labels[:, None] == old_ids) & ~novel[:, None], new_labels[:, None] == new_numbers
    recognised = _shares(in_new.T.astype(float), axis=1) @ in_old.any(axis=1) >= RECOGNISED
    overlap = (in_old.T.astype(float) @ in_new) * recognised  # (old, new)
    weighted = ((in_old.T * np.where(seen, SEEN_WEIGHT, 1.0)) @ in_new) * recognised
    heirs = (_shares(weighted, axis=1) > OF_THE_OLD) & (_shares(weighted, axis=0) >= OF_THE_NEW)

    fresh_ids = count(max([*old_ids, *taken]) + 1)
    final = np.array([old_ids[column.argmax()] if column.any() else next(fresh_ids) for column in heirs.T])
    old = np.array(old_ids)
    flows = (_shares(overlap, axis=1) >= PART) | heirs
    return Lineage(
        ids=dict(zip(new_numbers, final.tolist(), strict=True)),
        kept=_ids(old[heirs.any(axis=1)]),
        appeared=_ids(final[~heirs.any(axis=0)]),
        split={int(id_): _ids(final[row]) for id_, row in zip(old, flows, strict=True) if row.sum() > 1},
        merged={int(id_): _ids(old[column]) for id_, column in zip(final, flows.T, strict=True) if column.sum() > 1},
        vanished=_ids(old[~flows.any(axis=1)]),
        retired=_ids(old[~heirs.any(axis=1)]),
    )


def _shares(amounts: Floats, axis: int) -> Floats:
    return np.asarray(amounts / np.maximum(amounts.sum(axis=axis, keepdims=True), 1.0))


def _ids(ids: Ints) -> tuple[int, ...]:
    return tuple(sorted(ids.tolist()))
