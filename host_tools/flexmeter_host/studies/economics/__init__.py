"""What a baseline method costs a programme and its homes; see docs/economics.md."""

from flexmeter_host.studies.economics.customers import Behaviour
from flexmeter_host.studies.economics.rebate_fit import Line, Rebate, fit_rebates
from flexmeter_host.studies.economics.rebates import rebate_study
from flexmeter_host.studies.economics.sharing import sharing_study

__all__ = ["Behaviour", "Line", "Rebate", "fit_rebates", "rebate_study", "sharing_study"]
