"""The numbers that turn windows into clusters. Both fitting methods produce these; NumPy and ONNX both score them.

Shapes: S selected sensors, P points, C components, F features a sensor (C scores, then the extras), D = S*F features
in sensor-major order, and M mixture components.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from edge_agent.arrays import Floats
from edge_agent.schema import Record


def _finite_array(value: Any) -> Floats:
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError("must be a rectangular array of numbers") from None
    if not np.isfinite(array).all():
        raise ValueError("must hold finite numbers only")
    array.flags.writeable = False
    return array


Array = Annotated[Floats, PlainValidator(_finite_array), PlainSerializer(lambda array: array.tolist())]

Extra = Literal["roughness", "spread"]
"""`log(std + floor)` of a standardised window's first differences, or of the window itself."""


class Projection(Record):
    """Windows to features. With `z = (window - center) / scale`, the scores are `(z - mean) @ weights`."""

    center: Array  # (S,)
    scale: Array  # (S,)
    mean: Array  # (S, P)
    weights: Array  # (S, P, C)
    functions: Array  # (S, C, P); `mean + scores @ functions` reconstructs z
    extras: tuple[Extra, ...] = ()
    extra_floor: Array | None = None  # (S, len(extras))
    tame_center: Array | None = None  # (S, F); if given, a feature becomes asinh((f - center) / width)
    tame_width: Array | None = None  # (S, F)


class Mixture(Record):
    """Gaussian or Student-t components over the features. A cluster is one component or several."""

    cluster_of: tuple[int, ...]  # (M,) cluster ids
    weights: Array  # (M,)
    means: Array  # (M, D)
    covariances: Array  # (1 or M, D) if diagonal, else (1 or M, D, D); scale matrices for Student t
    dof: float | None = None  # None is Gaussian

    @property
    def cluster_ids(self) -> tuple[int, ...]:
        """Ascending: the order of the columns of `probabilities`."""
        return tuple(sorted(set(self.cluster_of)))
