"""A backtest's scores as tables: ranked for reading, and complete for a spreadsheet."""

import math
from collections.abc import Iterable, Iterator, Sequence, Sized
from itertools import chain

from flexmeter.dates import iso_date
from flexmeter_host.backtest.results import MethodScores, Results
from flexmeter_host.backtest.scores import Scores, score
from flexmeter_host.output.document import Block, Document, Rows
from flexmeter_host.output.formats import counted, fixed

SCORE_COLUMNS = (
    *("scope", "home", "method", "adjust", "per", "count", "unit", "mae", "bias", "opi"),
    *("mpe_pct", "nmae_pct", "nrmse_pct", "mape_pct", "error_ratio"),
)
UNITS = {"event": "kWh", "slot": "kW"}
_FEW_SCORES = 50


def summary(results: Results, per: str = "event") -> Document:
    """The ranked table, with what it takes to read it."""
    count, homes = len(results.windows.starts_s), len(results.homes)
    title = f"Backtest of {counted(homes, 'home')}"
    blocks: list[Block] = [
        f"{counted(count, 'placebo window')}, from {iso_date(results.first_day)} to "
        f"{iso_date(results.last_day)}.",
        _ranking(results, per),
        f"Error: a home's mean absolute error in a window's energy, as a ratio to that of "
        f"{results.reference}; lower is better. MAE, bias and OPI are in {UNITS[per]} per {per}, "
        "and a positive bias or MPE is a baseline that is too high. Fleet: the absolute error of "
        "the homes' sum over its load, and its MAPE; there the adjustment is made to the pool.",
    ]
    if results.day_ahead:
        blocks.append(results.day_ahead.sentence())
    return Document(title, [*blocks, *caveats(results)])


def caveats(results: Results) -> Iterator[str]:
    if results.unscored:
        yield f"Not scored, for too few days or no temperature: {', '.join(results.unscored)}."
    if results.ranking[0].per_event.count < _FEW_SCORES:
        yield f"With under {_FEW_SCORES} home-windows scored, the order is mostly chance."


def dropped_placebos(results: Results, placebos: Sized | None, source: object) -> Iterator[str]:
    if placebos and (dropped := len(placebos) - len(results.windows.starts_s)):
        yield f"{source}: left out {dropped} outside the data or near events"


def _ranking(results: Results, per: str) -> Rows:
    header = ["#", "Method", "Adjust", "Error", "Count", "MAE", "Bias", "OPI", "MPE", "nRMSE"]
    rows = [
        [
            *(str(rank), homes.method, homes.adjust, shown(homes.error_ratio, ".2f")),
            *_cells(_of(homes, per)),
            *(
                shown(pct, ".1f", "%")
                for pct in (_of(fleet, per).nmae_pct, _of(fleet, per).mape_pct)
            ),
        ]
        for rank, (homes, fleet) in enumerate(zip(results.ranking, results.fleet, strict=True), 1)
    ]
    return Rows([*header, "Fleet", "MAPE"], rows, "rllrrrrrrrrr", frozenset({0}))


def scores_table(outcomes: Sequence[MethodScores], per: str, with_mape: bool) -> Rows:
    unit = UNITS[per]
    header = ["Method", "Adjust", "Count", f"MAE {unit}", f"Bias {unit}", f"OPI {unit}"]
    header += ["MPE", "nRMSE", "MAPE"][: 2 + with_mape]
    rows = [
        [
            each.method,
            each.adjust,
            *_cells(_of(each, per)),
            shown(_of(each, per).mape_pct, ".1f", "%"),
        ]
        for each in outcomes
    ]
    return Rows(header, [row[: len(header)] for row in rows], "ll".ljust(len(header), "r"))


def homes_table(results: Results) -> Rows:
    """Each home's best method, beside its error under the best for all homes."""
    winner, rows = results.ranking[0], []
    for name, outcomes in results.by_home():
        if not outcomes:
            rows.append([name, "not scored: too little data", *[""] * 8])
            continue
        best = min(outcomes, key=lambda each: (math.isnan(each.error_ratio), each.error_ratio))
        common = next((each for each in outcomes if label(each) == label(winner)), None)
        ratios = (best.error_ratio, common.error_ratio if common else math.nan)
        rows.append(
            [name, label(best), *_cells(best.per_event), *(shown(r, ".2f") for r in ratios)]
        )
    header = ["Home", "Its best method", "Count", "MAE kWh", "Bias kWh", "OPI kWh", "MPE", "nRMSE"]
    return Rows([*header, "Error", f"Error of {label(winner)}"], rows, "llrrrrrrrr")


def score_rows(results: Results) -> Iterator[list[object]]:
    """Every score. `scope` is `all` home-events together, the `fleet`'s sum, or one `home`."""
    groups = chain(
        [("all", "", results.ranking), ("fleet", "", results.fleet)],
        (("home", name, outcomes) for name, outcomes in results.by_home()),
    )
    return chain.from_iterable(_score_rows(*each) for each in groups)


def score_table(results: Results) -> tuple[Sequence[str], Iterable[list[object]]]:
    """`score_rows` under their header. A forecast adds a last row, and two columns for it."""
    if not (ahead := results.day_ahead):
        return SCORE_COLUMNS, score_rows(results)
    scores = score(ahead.expected_wh / 1000, ahead.actual_wh / 1000)
    row = next(
        _score_rows("forecast", "", [MethodScores("thermal", "none", scores, scores, math.nan)])
    )
    row += [fixed(ahead.firm_pct, 2), fixed(ahead.met_pct, 2)]
    rows = ([*each, None, None] for each in score_rows(results))
    return (*SCORE_COLUMNS, "firm_pct", "firm_met_pct"), chain(rows, [row])


def _score_rows(scope: str, home: str, outcomes: list[MethodScores]) -> Iterator[list[object]]:
    for outcome in outcomes:
        for per, unit in UNITS.items():
            scores = _of(outcome, per)
            percents = (scores.mpe_pct, scores.nmae_pct, scores.nrmse_pct, scores.mape_pct)
            yield [
                *(scope, home, outcome.method, outcome.adjust, per, scores.count, unit),
                *(fixed(value, 4) for value in (scores.mae, scores.bias, scores.opi)),
                *(fixed(value, 2) for value in percents),
                fixed(outcome.error_ratio if per == "event" else None, 4),
            ]


def label(outcome: MethodScores) -> str:
    return outcome.method + ("" if outcome.adjust == "none" else f" + {outcome.adjust}")


def shown(value: float, form: str, unit: str = "") -> str:
    return "" if math.isnan(value) else f"{value:{form}}{unit}"


def _of(outcome: MethodScores, per: str) -> Scores:
    return outcome.per_event if per == "event" else outcome.per_slot


def _cells(scores: Scores) -> list[str]:
    return [
        *(str(scores.count), shown(scores.mae, ".3f"), shown(scores.bias, "+z.3f")),
        *(shown(scores.opi, ".3f"), shown(scores.mpe_pct, "+z.1f", "%")),
        shown(scores.nrmse_pct, ".0f", "%"),
    ]
