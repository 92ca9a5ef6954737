"""A home that rested tells its energy afterwards, and the day stays a normal one."""

from support.fakes import Rig


def test_it_tells_the_energy_of_whole_hours_only_and_holds_no_event():
    rig = Rig("2022-03-07 20:00")
    rig.fill_history(1)
    rig.send_event("2022-03-07 17:00", 8, "whole", cancelled=True, rested=True)
    rig.send_event("2022-03-07 19:00", 8, "running", cancelled=True, rested=True)
    rig.send_event("2022-03-07 15:00", 8, "plain", cancelled=True)
    rig.run_until(rig.clock.time_s + 30)
    told = {each["event"]: each.get("actual_wh") for each in rig.link.of_kind("receipt")}
    assert told == {"whole": 2000, "running": None, "plain": None}
    assert rig.gateway.book.spans().next_start(0) is None
    assert rig.reports() == []
