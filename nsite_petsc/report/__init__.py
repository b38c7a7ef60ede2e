"""From estimates to text, tables, figures and the page. Nothing is fitted."""

from .outputs import write_outputs
from .text import render_text

__all__ = ["render_text", "write_outputs"]
