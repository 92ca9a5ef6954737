"""Events that will not go as they are listed."""

from dataclasses import dataclass

from fastapi import APIRouter

from flexmeter_host.aggregator.programme import clashes
from flexmeter_host.aggregator.results import receipts
from flexmeter_host.dashboard.api.common import Db

router = APIRouter(tags=["events"])


@dataclass(frozen=True)
class Warnings:
    unheard: list[receipts.Unheard]
    clashes: list[clashes.Clash]


@router.get("/warnings")
def list_warnings(db: Db) -> Warnings:
    """Changes that gateways have not confirmed, and homes left out because of an overlap."""
    return Warnings(unheard=receipts.unheard(db), clashes=clashes.find(db))
