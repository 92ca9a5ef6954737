"""A gateway that hears too late that it is not to act steers the pump, and everybody is told."""

import pytest

from flexmeter_host.aggregator.programme import events, homes
from flexmeter_host.aggregator.results import outcomes, rested
from flexmeter_host.household import agenda, links, overview, pages
from flexmeter_host.output.language import Language
from flexmeter_host.settlement import periods
from support import late_news, settling
from support.cli import flexmeter
from support.street import DAY, Street


@pytest.fixture
def street(tmp_path):
    with Street(tmp_path / "fleet.db") as street:
        yield street


def told(db, household, language="en"):
    cards = overview.of_home(db, household, Language(language), 10, "").results
    return " ".join(note.text for card in cards for note in card.notes)


@pytest.mark.parametrize("news", ["cancelled", "resting"])
@pytest.mark.parametrize(
    ("hears", "unasked", "english", "czech"),
    [
        ("after", "steered", "too late, and steered your heat pump", "přesto řídila"),
        ("during", "maybe_steered", "only after the event had begun", "až po začátku"),
        (None, "maybe_steered", "did not confirm that, so it may have steered", "nepotvrdila"),
    ],
)
def test_the_household_and_the_operator_are_told(street, news, hears, unasked, english, czech):
    event, household = late_news.miss(street, news, hears)
    assert english in told(street.db, household) and czech in told(street.db, household, "cs")
    (found,) = outcomes.find(street.db, event=event, home=household.home, with_cancelled=True)
    assert found.unasked == unasked
    if news == "resting":
        assert rested.compare(street.db)[0].unmeasured == 1


@pytest.mark.parametrize("news", ["cancelled", "resting"])
def test_news_that_came_in_time_leaves_nothing_to_tell(street, news):
    event, household = late_news.miss(street, news, "before")
    assert told(street.db, household) == ""
    (found,) = outcomes.find(street.db, event=event, home=household.home, with_cancelled=True)
    assert found.unasked is None


@pytest.mark.parametrize("news", ["cancelled", "resting"])
def test_a_statement_and_the_commands_say_that_the_pump_was_steered(street, tmp_path, news):
    db, (event, household) = street.db, late_news.miss(street, news, "after")
    said = flexmeter("events", "receipts", event, "--database", tmp_path / "fleet.db").stderr
    assert f"{household.home}: Its gateway heard too late" in said
    (entry,) = (each for each in agenda.of_home(db, household) if each.event == event)
    if news == "resting":
        assert pages.result(db, household, entry, Language()).sections == []
    street.now_s += DAY
    preview = periods.preview(db, settling.terms(4), with_lines=True)
    (line,) = (each for each in preview.lines if each.home == household.home)
    assert (line.reason, line.flags, line.amount) == (news, ("steered",), 0)
    assert "heard too late" in " ".join(periods.close(db, settling.terms(4)).warnings)
    assert "Nothing is paid" in str(pages.result(db, household, entry, Language()).sections)


def move_and_cancel(db):
    events.change(db, "e", start_s=late_news.START + 900)
    events.cancel(db, "e")


@pytest.mark.parametrize(
    ("news", "hears", "unasked"),
    [
        (move_and_cancel, "before", None),
        (move_and_cancel, "during", "maybe_steered"),
        (lambda db: homes.set_control(db, ["a"]), "before", None),
        (lambda db: homes.set_control(db, ["a"]), "during", "steered"),
        (lambda db: homes.set_control(db, ["a"]), "after", "steered"),
    ],
)
def test_a_missed_change_or_a_move_to_the_control_group_hides_nothing(street, news, hears, unasked):
    db, gateway = street.db, street.add("a", days=10)
    street.call("e", late_news.START, hours=0.5)
    street.run_for(120)
    gateway.unplug()
    news(db)
    street.run_until(late_news.HEARS[hears] + 360 * (hears == "during"))
    assert gateway.site.pump.blocked == (hears == "during")
    gateway.plug_in()
    street.run_until(late_news.END + 2400)
    (found,) = outcomes.find(db, event="e", with_cancelled=True)
    assert found.unasked == unasked
    household = links.holder(db, links.make(db, ["a"])["a"], "page")
    assert ("steered your heat pump" in told(db, household)) == bool(unasked)
