"""The wavelet transform by its properties, the features, and clusters beside random groups."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from flexmeter.settings import Settings
from flexmeter_host.errors import InputError
from flexmeter_host.studies.baselines import fleet_baseline
from flexmeter_host.studies.clusters import cluster_results, cluster_study
from flexmeter_host.studies.clusters.features import predictability, wavelet_entropies
from flexmeter_host.studies.clusters.report import cluster_report
from flexmeter_host.studies.clusters.wavelets import details, modwpt
from flexmeter_host.studies.kmeans import best_clusters
from support.made_fleet import event, made_fleet

signals = arrays(float, st.integers(2, 200), elements=st.floats(-1e4, 1e4))
levels = st.integers(1, 5)
TIME = np.arange(960)


@given(signals, levels)
def test_the_transform_keeps_energy(signal, level):
    assert (modwpt(signal, level) ** 2).sum() == pytest.approx((signal**2).sum())


@given(signals, levels)
def test_the_details_add_up_to_the_signal(signal, level):
    assert details(modwpt(signal, level)).sum(axis=0) == pytest.approx(signal, abs=1e-6)


@given(signals, levels, st.integers(0, 300))
def test_a_shifted_signal_has_shifted_coefficients(signal, level, shift):
    expected = np.roll(modwpt(signal, level), shift, axis=1)
    assert np.allclose(modwpt(np.roll(signal, shift), level), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("node", range(16))
def test_nodes_are_in_order_of_frequency(node):
    tone = np.sin(2 * np.pi * TIME * (node + 0.5) / 32)
    assert (modwpt(tone, 4) ** 2).sum(axis=1).argmax() == node


def test_the_wavelet_is_blind_to_a_cubic():
    assert modwpt((TIME / 100) ** 3, 1)[1, 7:] == pytest.approx(0, abs=1e-9)


def test_predictability_is_one_less_the_quick_part():
    slow_w = 1000 + 500 * np.sin(2 * np.pi * TIME / 48)
    assert predictability(slow_w) == pytest.approx(1)
    assert predictability(slow_w + 300 * (-1) ** TIME) == pytest.approx(0.7)


def test_entropy_is_low_for_bursts_and_ignores_size():
    noise = np.random.default_rng(0).random(960)
    assert (wavelet_entropies(noise * (TIME < 100)) < wavelet_entropies(noise) - 1).all()
    assert wavelet_entropies(70 * noise + 5) == pytest.approx(wavelet_entropies(noise))


def test_the_number_of_clusters_is_found_and_the_largest_comes_first():
    centres = np.repeat(9 * np.eye(3), (5, 20, 10), axis=0)
    points = centres + np.random.default_rng(0).normal(size=centres.shape)
    assert best_clusters(points, range(2, 8), 0).tolist() == [2] * 5 + [0] * 20 + [1] * 10
    assert not best_clusters(np.ones((9, 2)), range(2, 8), 0).any()


def two_kinds(events=()):
    """Homes 0 to 6 are steady; 7 to 11 cycle in bursts; 12 uses nothing."""
    fleet, random = made_fleet(events, homes=13), np.random.default_rng(0)
    values = fleet.load.values
    values[:, :7] = 1000 + random.normal(0, 30, values[:, :7].shape).round()
    values[:, 7:12] = 20 + 6000 * (random.random(values[:, 7:12].shape) < 0.02)
    values[:, 12] = 0
    return fleet


def test_both_features_find_two_kinds_of_home():
    fleet = two_kinds([event(36)])
    fleet.load.values[100:102, 0] = fleet.load.values[25 * 96 : 28 * 96, 1] = np.nan
    study = cluster_study(fleet, clusters=2, draws=5)
    assert study.left_out == ["h12"]
    for each in study.clusterings:
        assert each.labels.tolist() == [0] * 7 + [1] * 5
        assert each.errors.group_mae_kwh < study.alone.group_mae_kwh
        assert each.errors.home_mae_kwh < min(draw.home_mae_kwh for draw in each.random) / 2
    rows = cluster_results(study)
    (steady,) = fleet_baseline(fleet.select(fleet.load.names[:7])).outcomes
    assert [row.home for row in rows] == ["dft-1", "dft-2", "wavelet-1", "wavelet-2"]
    assert rows[0].baseline_wh == steady.row.baseline_wh


def test_an_error_that_all_homes_share_survives_grouping():
    fleet = made_fleet(homes=8, noise=0.001)
    study = cluster_study(fleet, Settings({"method": "high5of10"}), features=["dft"], draws=2)
    for errors in (study.clusterings[0].errors, *study.clusterings[0].random):
        assert errors.group_mae_kwh == pytest.approx(study.alone.group_mae_kwh, rel=0.01)
        assert errors.bias_kwh == pytest.approx(study.alone.bias_kwh, rel=0.01)


def test_a_seed_repeats_the_study():
    rows = [
        cluster_report(cluster_study(two_kinds(), features=["wavelet"], draws=3, seed=seed)).rows
        for seed in (1, 1, 2)
    ]
    assert rows[0] == rows[1] != rows[2]


@pytest.mark.parametrize(
    ("size", "method", "message"),
    [
        ({"days": 9}, "mid4of6", "needs 10 workdays without events.* there are 7"),
        ({"homes": 3}, "mid4of6", "needs 4 homes .* there are 3"),
        ({"days": 12}, "high5of10", "high5of10 has no baseline .* three weeks"),
    ],
)
def test_too_little_data_is_refused_with_the_need(size, method, message):
    with pytest.raises(InputError, match=message):
        cluster_study(made_fleet(**size), Settings({"method": method}))


def test_a_tie_with_random_groups_is_no_defeat(tmp_path):
    fleet = made_fleet(homes=6, noise=0)
    fleet.load.values[:] = fleet.load.values[:, :1] + 500 * np.arange(6)
    report = cluster_report(cluster_study(fleet, features=["dft"], draws=20))
    assert report.findings[-1].endswith("beat 0 of 20 random draws: no clear difference.")
    report.write_plot(tmp_path / "tie.svg")
