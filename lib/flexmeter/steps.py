"""Long calculations in short steps, between which a gateway polls.

Steps are a generator, and each `yield` ends one. `result = yield other_steps` runs another
calculation first. Unlike `yield from`, that takes none of a board's small call stack, however
deeply calculations nest. Anything else that is yielded comes straight back.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any, TypeVar

    T = TypeVar("T")
    Steps = Generator[Any, Any, T]


class Work:
    """An error in a step ends the whole work: the steps that wait for it never see the error."""

    def __init__(self, steps: "Steps[Any]") -> None:
        self._waiting = [steps]
        self.result: Any = None

    def step(self) -> bool:
        """Takes one step, and says whether there are more."""
        try:
            self.result = self._waiting[-1].send(self.result)
        except StopIteration as end:
            self._waiting.pop()
            self.result = end.value
        else:
            if hasattr(self.result, "send"):
                self._waiting.append(self.result)
                self.result = None
        return bool(self._waiting)


def finish(steps: "Steps[T]") -> "T":
    """Takes all the steps at once, and gives the result."""
    work = Work(steps)
    while work.step():
        pass
    result: T = work.result
    return result
