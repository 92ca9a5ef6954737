"""The dead band, the 20-minute hold and coverage."""

from flexmeter.intervals import ChangeFilter, Integrator
from support.portable import Random


def test_the_dead_band_is_measured_from_the_last_logged_value():
    changes = ChangeFilter(10, 1000)
    readings = ((0, 100), (5, 110), (10, 111), (15, 101), (1009, 111), (1010, 111))
    assert [changes.accepts(*each) for each in readings] == [True, False, True, False, False, True]


def test_half_coverage_is_enough():
    for since_s, expected in ((450, (7, 450)), (451, (None, 449))):
        sums = Integrator(0)
        sums.add(since_s, 7)
        assert sums.close() == expected


def test_means_agree_with_counting_every_second():
    random = Random(7)
    sums, time_s, seconds, found = Integrator(0), 0, [], []
    for _ in range(60):
        while sums.start_s + 900 <= time_s:
            found.append(sums.close())
        value, gap_s = random.below(9000) - 1000, random.below(2200)
        sums.add(time_s, value)
        seconds += [value] * min(gap_s, 1200) + [None] * (gap_s - 1200)
        time_s += gap_s
    assert any(mean is None for mean, _ in found)
    for index, (mean, covered_s) in enumerate(found):
        known = [v for v in seconds[index * 900 : index * 900 + 900] if v is not None]
        assert covered_s == len(known)
        assert mean is None if covered_s < 450 else abs(mean - sum(known) / covered_s) <= 0.5
