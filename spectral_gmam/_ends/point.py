"""An end at a state that the user gave."""

from .._discretization.model import Model
from .._discretization.system import System
from .._symbolic.graph import Array
from .end import End


class Point(End):
    """Grid ``values``, projected on each resolution."""

    def __init__(self, model: Model, values: Array, system: System) -> None:
        super().__init__(system, model.vectors(values, system))
        self._model, self._values = model, values

    def on(self, system: System) -> End:
        return Point(self._model, self._values, system)
