"""`flexmeter fleet economics`, `rebates` and `rebate-fit`: what each baseline method costs."""

import re
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from flexmeter.settings import Settings
from flexmeter_host.cli.fleet import FleetFlags, ReportFlags, Seed
from flexmeter_host.cli.options import PRESETS_HELP, FormatFlags, RuleFlags, option_groups
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.cli.server_options import PeriodFlags
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import note

if TYPE_CHECKING:
    from flexmeter_host.parallel import Progress
    from flexmeter_host.studies import Fleet
    from flexmeter_host.studies.economics.rebate_fit import RebateFits

app = typer.Typer()


def _option(text: str, metavar: str = "X", default: str | bool = True) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=default)


ByEvent = Annotated[Path | None, _option("Write each event's figures.", "FILE")]


@dataclass(frozen=True, kw_only=True)
class _MethodsFlags(RuleFlags):
    method: Annotated[
        list[str] | None,
        _option(f"A method to compare. May be repeated. {PRESETS_HELP}", "M", "twelve"),
    ] = None
    adjust: Annotated[
        list[str] | None, _option("An adjustment for each method. May be repeated.", "A")
    ] = None

    def all_settings(self) -> list[Settings]:
        from flexmeter_host.studies.economics.energies import METHODS

        if self.rest_x is not None and not self.method:
            raise InputError("--rest-x and --rest-y belong to one method; name it with --method")
        forms: list[str | None] = [*self.adjust] if self.adjust else [None]
        return [self.settings(method=m, adjust=a) for m in self.method or METHODS for a in forms]

    def paid_on_settings(self, label: str) -> Settings:
        name, _, adjust = label.partition("+")
        try:
            return self.settings(method=name, adjust=adjust or None, rest_x=None, rest_y=None)
        except InputError as error:
            raise InputError(re.sub("^--(method|adjust)", "--paid-on", str(error))) from None


@dataclass(frozen=True, kw_only=True)
class _PaymentFlags(FormatFlags, PeriodFlags):
    payments: Annotated[
        Path | None,
        typer.Argument(
            metavar="PAYMENTS",
            help="Columns event, reduction_kwh and amount. Without it, the closed settlements.",
        ),
    ] = None

    def zone_name(self) -> str:
        return PeriodFlags.zone_name(self)


def _fits(path: Path | None, source: _PaymentFlags | FleetFlags) -> "RebateFits":
    from flexmeter_host.studies.economics import fit_rebates
    from flexmeter_host.studies.economics.payments import read_payments, stored_payments

    if path:
        return fit_rebates(read_payments(path, replace(source.read_options(), columns=())))
    with source.open() as db:
        return fit_rebates(stored_payments(db, **source.period()))


def _progress(fleet: "Fleet") -> AbstractContextManager["Progress"]:
    from flexmeter_host.parallel import progress_on_stderr

    return progress_on_stderr("Baselines", int((~fleet.is_control).sum()))


@app.command()
@option_groups
def economics(
    source: FleetFlags,
    methods: _MethodsFlags,
    out: ReportFlags,
    customers: Annotated[
        list[str] | None, _option("naive, rational or adaptive. May be repeated.", "KIND", "all")
    ] = None,
    share: Annotated[
        list[float] | None,
        _option("The homes' share of the saving. May be repeated.", default="0.05 to 0.5"),
    ] = None,
    reduction: Annotated[float, _option("The share of its load that a home sheds.")] = 0.2,
    learning_events: Annotated[int, _option("Events before an adaptive home changes.", "N")] = 5,
    memory: Annotated[float, _option("An adaptive home's weight on earlier events.")] = 0.9,
    a1: Annotated[float, _option("Supplying L kWh in an event costs a1 L² + a2 L + a3.")] = 0.0001,
    a2: Annotated[float, _option("See --a1.")] = 0,
    a3: Annotated[float, _option("See --a1.")] = 0,
    hours: Annotated[str, _option("Local hours of the events.", "FROM-TO")] = "17:00-20:00",
    count: Annotated[int, _option("The most events to make up.", "N")] = 52,
    by_event: ByEvent = None,
    seed: Seed = 0,
) -> None:
    """Play shared savings on days without events: incentives, profit and participation."""
    from flexmeter_host.output.writers import write_rows
    from flexmeter_host.settlement.savings import QuadraticCost
    from flexmeter_host.studies.economics import Behaviour, sharing, sharing_report
    from flexmeter_host.studies.economics.customers import CUSTOMERS

    check_outputs([by_event])
    settings, behaviour = methods.all_settings(), Behaviour(reduction, learning_events, memory)
    kinds, shares, cost = customers or CUSTOMERS, share or sharing.SHARES, QuadraticCost(a1, a2, a3)
    sharing.check_terms(kinds, shares, cost)
    fleet = source.fleet(methods.holidays)
    with _progress(fleet) as progress:
        study = sharing.sharing_study(
            fleet,
            settings,
            customers=kinds,
            shares=shares,
            behaviour=behaviour,
            cost=cost,
            hours=hours,
            count=count,
            seed=seed,
            progress=progress,
        )
    out.show(sharing_report.sharing_report(study))
    if by_event:
        write_rows(by_event, sharing_report.EVENT_COLUMNS, sharing_report.event_rows(study))


@app.command()
@option_groups
def rebates(
    source: FleetFlags,
    methods: _MethodsFlags,
    out: ReportFlags,
    rate: Annotated[float | None, _option("The rebate for a kWh.")] = None,
    fixed: Annotated[float, _option("With --rate: paid on top to each home that reduces.")] = 0,
    payments: Annotated[
        Path | None, _option("Fit the rebate to these, as `fleet rebate-fit` does.", "FILE")
    ] = None,
    paid_on: Annotated[
        str, _option("The method that measures the load impact, such as ema+additive.", "M")
    ] = "mid4of6",
    proxy: Annotated[
        Literal["latest", "highest"],
        typer.Option(help="Which day without events stands in for an event."),
    ] = "latest",
    impact: Annotated[
        float | None, _option("Assume that this share of load is shed, on all days without events.")
    ] = None,
    hours: Annotated[
        str | None, _option("With --impact: local hours.", "FROM-TO", "17:00-20:00")
    ] = None,
    by_event: ByEvent = None,
) -> None:
    """Print each method's load impact, payment error and cost per kW under a rebate.

    Without LOAD, --rate and --payments, the rebate is fitted to the closed settlements.
    """
    from flexmeter_host.output.writers import write_rows
    from flexmeter_host.studies.economics import Rebate, rebate_report, rebate_study
    from flexmeter_host.studies.economics.energies import HOURS

    check_outputs([by_event])
    if (rate is not None and payments) or (rate is None and not payments and source.load):
        raise InputError("give the rebate with either --rate or --payments")
    if fixed and rate is None:
        raise InputError("--fixed goes with --rate")
    if hours and impact is None:
        raise InputError("--hours goes with --impact; real events have their own hours")
    settings, own = methods.all_settings(), methods.paid_on_settings(paid_on)
    rebate = _fits(payments, source) if rate is None else Rebate.flat(rate, fixed)
    for finding in () if isinstance(rebate, Rebate) else rebate_report.fit_findings(rebate):
        note(finding)
    fleet = source.fleet(methods.holidays)
    with _progress(fleet) as progress:
        study = rebate_study(
            fleet,
            rebate,
            settings,
            paid_on=own,
            proxy=proxy,
            impact=impact,
            hours=hours or HOURS,
            progress=progress,
        )
    out.show(rebate_report.rebate_report(study))
    if by_event:
        write_rows(by_event, rebate_report.EVENT_COLUMNS, rebate_report.event_rows(study))


@app.command("rebate-fit")
@option_groups
def rebate_fit(source: _PaymentFlags, out: ReportFlags) -> None:
    """Find the rate behind paid rebates: one line for homes that reduced, one for the rest."""
    from flexmeter_host.studies.economics.rebate_report import fit_report

    out.show(fit_report(_fits(source.payments, source)))
