"""What every solver needs to know, whatever n is."""

from collections.abc import Callable
from dataclasses import dataclass

from ...engine import Engine
from ...errors import InputError
from ...hierarchy.windows import Windows, count_unknowns
from ...models import Model
from ...runtime.team import Team


@dataclass(frozen=True)
class Context:
    model: Model
    engine: Engine
    held_zeta: float | None = None  # for a conserved density that is not the control
    heartbeat: Callable[[], None] = lambda: None  # called often, on all ranks; may raise to stop

    @property
    def team(self) -> Team:
        return self.engine.team

    @property
    def density_is_control(self) -> bool:
        return self.model.control == "density"

    @property
    def full_density(self) -> float:
        return float(max(self.model.charges or (0,)))

    def alone(self) -> "Context":
        """For one rank working by itself, which must not call the collective heartbeat."""
        return Context(self.model, self.engine.alone(), self.held_zeta)

    def zeta(self, control: float) -> float | None:
        """The conserved density at a value of the control, if there is one."""
        return control if self.density_is_control else self.held_zeta

    def allows(self, control: float) -> bool:
        """Whether the density is strictly inside its range, or no rate is negative."""
        if self.density_is_control:
            return 0 < control < self.full_density
        try:
            self.model.with_parameters({self.model.control: control})
        except InputError:
            return False
        return True

    def windows(self, n: int) -> Windows:
        return Windows(self.model.states, n, self.model.mirror_symmetric)

    def unknowns(self, n: int) -> int:
        return count_unknowns(self.model.states, n, self.model.mirror_symmetric)

    def rows(self, windows: Windows) -> range:
        return self.team.share(windows.size)
