"""The lot that says which homes rest on which day. No database.

Each home has a seat, a number that never changes. With one home in N resting, N neighbouring seats
make a table, and the lot deals the N turns among them. So:

- On each day, exactly one seat of each table rests, and each with the same chance.
- A home rests once in each block of N days, and in N weeks once on each day of the week.
- A home's days depend on nothing but its seat, N and the seed.
"""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from hashlib import sha256

from flexmeter_host.errors import InputError

ADVISED_ONE_IN = 5
MAX_ONE_IN = 30
MAX_SEED = 2**31 - 1
_WEEK_DAYS = 7


@dataclass(frozen=True)
class Lot:
    one_in: int
    seed: int = 0

    def __post_init__(self) -> None:
        check_lot(self.one_in, self.seed)

    def rests(self, seat: int, day: date) -> bool:
        block, turn = divmod(day.toordinal(), self.one_in)
        if self.one_in % _WEEK_DAYS == 0:  # or a turn would keep to one day of the week
            turn = (turn + block) % self.one_in
        table, place = divmod(seat, self.one_in)
        return _dealt(self, table)[turn] == place


def check_lot(one_in: int | None, seed: int) -> None:
    if one_in is not None and not 2 <= one_in <= MAX_ONE_IN:
        raise InputError(f"--rest-one-in: must be from 2 to {MAX_ONE_IN}")
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"--rest-seed: must be from 0 to {MAX_SEED}")


@lru_cache(maxsize=8192)
def _dealt(lot: Lot, table: int) -> list[int]:
    """The place that has each turn. A hash, unlike `random`, is the same in every Python."""

    def ticket(place: int) -> bytes:
        return sha256(f"{lot.seed} {table} {place}".encode()).digest()

    return sorted(range(lot.one_in), key=ticket)
