"""n-site cluster approximations of one-dimensional lattice models.

The names below are the public interface; docs/library.md describes them. They are loaded on first
use, so importing the package is quick and starts no MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ConvergenceError, InputError, NoTransitionError, NsiteError
from .version import __version__

if TYPE_CHECKING:
    from .library.api import branches, critical, curve, integrate, relax, simulate, solve, spectrum
    from .library.state import State, load_state
    from .models import Model

__all__ = [
    "ConvergenceError",
    "InputError",
    "Model",
    "NoTransitionError",
    "NsiteError",
    "State",
    "__version__",
    "branches",
    "critical",
    "curve",
    "integrate",
    "load_state",
    "relax",
    "simulate",
    "solve",
    "spectrum",
]

_HOMES = {"Model": "models", "State": "library.state", "load_state": "library.state"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES.get(name, 'library.api')}", __name__), name)


def __dir__() -> list[str]:
    return __all__
