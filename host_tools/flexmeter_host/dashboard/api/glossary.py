"""The API's codes in words."""

from dataclasses import dataclass

from fastapi import APIRouter

from flexmeter_host.aggregator.results.advice import ADVICE, CLOCKS, Advice
from flexmeter_host.output.glossary import MARKS, PUMP_REASONS, SET_ASIDE

router = APIRouter(tags=["server"])


@dataclass(frozen=True)
class Glossary:
    problems: dict[str, Advice]
    clocks: dict[str, str]
    pump_reasons: dict[str, str]
    set_aside: dict[str, str]
    set_aside_cures: dict[str, str]
    marks: dict[str, str]


@router.get("/glossary")
def get_glossary() -> Glossary:
    """`marks` are the reasons and flags of statements' lines, in a few words each."""
    return Glossary(
        problems=ADVICE,
        clocks=CLOCKS,
        pump_reasons=PUMP_REASONS,
        set_aside={code: title for code, (title, _) in SET_ASIDE.items()},
        set_aside_cures={code: cure for code, (_, cure) in SET_ASIDE.items()},
        marks=MARKS,
    )
