"""From the saved levels of a run to estimates. Nothing is solved, and nothing drawn."""

from .curve import Curve
from .results import Analysis, Estimate
from .verdict import analyse, as_in_the_paper

__all__ = ["Analysis", "Curve", "Estimate", "analyse", "as_in_the_paper"]
