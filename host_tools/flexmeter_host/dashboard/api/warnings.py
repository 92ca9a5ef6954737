"""Events that will not go as they are listed."""

from dataclasses import dataclass

from fastapi import APIRouter

from flexmeter_host.aggregator.programme import clashes, crowding
from flexmeter_host.aggregator.results import receipts
from flexmeter_host.dashboard.api.common import Db

router = APIRouter(tags=["events"])


@dataclass(frozen=True)
class Warnings:
    unheard: list[receipts.Unheard]
    clashes: list[clashes.Clash]
    crowded: list[crowding.Crowded]


@router.get("/warnings")
def list_warnings(db: Db) -> Warnings:
    """Unconfirmed changes, homes left out by an overlap, and schedules with too few free days."""
    return Warnings(
        unheard=receipts.unheard(db), clashes=clashes.find(db), crowded=crowding.find(db)
    )
