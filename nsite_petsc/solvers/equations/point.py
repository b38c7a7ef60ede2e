"""A state on a path: a stationary branch, or a decay."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats


@dataclass(frozen=True, eq=False)
class Point:
    p: Floats  # this rank's rows
    rho: float
    control: float
    residual: float = 0.0  # the largest |ln(gain / loss)|
    tangent: Floats | None = None  # on a branch: the change of ln P along it
    slope: float = (
        0.0  # on a branch: the change of the control that goes with that; in a decay: d ln rho / dt
    )

    @property
    def log_rho(self) -> float:
        return float(np.log(self.rho))

    @property
    def log_p(self) -> Floats:
        """ln P, with 0 for impossible windows."""
        return np.log(self.p, out=np.zeros_like(self.p), where=self.p > 0)


Trail = tuple[Point, ...]  # the last few points of a path: all that is needed to go on
