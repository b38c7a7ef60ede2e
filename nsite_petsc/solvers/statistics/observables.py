"""The values of a model's observables in a state."""

import numpy as np

from ...arrays import Floats
from ...hierarchy.windows import Windows
from ..context import Context
from .words import Words


class Observer:
    def __init__(self, context: Context, windows: Windows) -> None:
        self._model = context.model
        if words := [word for terms in self._model.observables.values() for word, _ in terms]:
            self._words = Words(context, windows, words)
            self._multiplicity = windows.multiplicities(context.rows(windows))

    def read(self, p: Floats, control: float) -> dict[str, float]:
        model = self._model
        if not model.observables:
            return {}
        self._words.read(self._multiplicity * p)
        parameters, chances = (
            {**model.parameters, model.control: control},
            iter(self._words.chances),
        )
        return {
            name: float(np.sum([weight.value(parameters) * next(chances) for _, weight in terms]))
            for name, terms in model.observables.items()
        }
