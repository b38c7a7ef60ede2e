"""Notices between ranks that are busy with different things. Nobody waits to send or to look."""

from collections.abc import Callable, Iterator
from typing import Any

from .team import Team, wait_until


class Board:
    """Making and closing it are collective. Notices from one rank arrive in order."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._own: list[Any] = []
        self._comm = team.comm.Dup() if team.size > 1 else None
        self._sending: list[Any] = []

    def post(self, notice: Any, to_all: bool) -> None:
        """For all ranks, or for rank 0. A notice may be for its own sender too."""
        for rank in range(self._team.size if to_all else 1):
            if rank == self._team.rank:
                self._own.append(notice)
            elif self._comm is not None:
                self._sending.append(self._comm.issend(notice, rank))

    def notices(self) -> Iterator[Any]:
        """Those that have arrived since the last call."""
        self._sending = [request for request in self._sending if not request.Test()]
        while self._own:
            yield self._own.pop(0)
        while self._comm is not None and (message := self._comm.improbe()):
            yield message.recv()

    def close(self, meanwhile: Callable[[], None]) -> None:
        """Wait until all ranks are here and all notices are read. `meanwhile` must read them."""

        def is_delivered() -> bool:
            meanwhile()
            return not self._sending

        wait_until(is_delivered)
        if self._comm is not None:
            Team(self._comm).meet(meanwhile)
            # A rank that had arrived may still have posted, as on a signal. That came too late.
            wait_until(lambda: self._drop_late() and not self._sending)
            Team(self._comm).meet(self._drop_late)
            self._comm.Free()

    def _drop_late(self) -> bool:
        for _ in self.notices():
            pass
        return True
