"""Points in state files: one format for checkpoints and for the states that users save."""

import shlex
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from os import PathLike
from typing import Any

from ..engine import Engine
from ..runtime.team import Team
from ..solvers.context import Context
from ..solvers.equations.point import Point, Trail
from ..solvers.settings import NEWTON, TANGENTS
from ..storage import read_state, write_state
from ..version import __version__


def provenance(engine: Engine) -> dict[str, Any]:
    """How a result was made."""
    return {
        "version": __version__,
        "command": shlex.join(["python", *sys.orig_argv[1:]]),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "tolerances": {"residual": NEWTON.tolerance, "tangent": TANGENTS.reduction},
        **engine.describe(),
    }


def save_points(
    path: str | PathLike[str], context: Context, n: int, points: Sequence[Point], **notes: Any
) -> None:
    vectors = {}
    for i, point in enumerate(points):
        vectors[f"p{i}"] = point.p
        if point.tangent is not None:
            vectors[f"tangent{i}"] = point.tangent
    scalars = ("rho", "control", "residual", "slope")
    header = {
        "n": n,
        "model": context.model.to_toml(),
        "model_fingerprint": context.model.fingerprint(),
        "mirror_pairs": context.model.mirror_symmetric,
        "held_zeta": context.held_zeta,
        "points": [{name: float(getattr(point, name)) for name in scalars} for point in points],
        "provenance": provenance(context.engine),
        **notes,
    }
    header = context.team.broadcast(header)  # clocks differ
    write_state(path, context.team, header, vectors, context.unknowns(n))


def load_points(path: str | PathLike[str], team: Team) -> tuple[dict[str, Any], Trail]:
    header, vectors = read_state(path, team)
    return header, tuple(
        Point(vectors[f"p{i}"], tangent=vectors.get(f"tangent{i}"), **scalars)
        for i, scalars in enumerate(header["points"])
    )
