"""Clusters homes on the earlier days without events, and scores the clusters on the later ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexmeter.baselines import make_method
from flexmeter.days import fill_gaps
from flexmeter.settings import Settings
from flexmeter_host.arrays import Floats, Ints
from flexmeter_host.backtest.windows import DEFAULT_HOURS, daily_spans, undisturbed
from flexmeter_host.errors import InputError
from flexmeter_host.output.writers import ResultRow
from flexmeter_host.parallel import Progress
from flexmeter_host.studies.clusters.features import FEATURES
from flexmeter_host.studies.clusters.scoring import Errors, Scorer
from flexmeter_host.studies.fleet import Fleet
from flexmeter_host.studies.kmeans import best_clusters
from flexmeter_host.studies.shares import Shares
from flexmeter_host.studies.summed import summed_outcomes

HOMES_NEEDED, WORKDAYS_NEEDED = 4, 5
MOST_CLUSTERS = 10
DRAWS = 40
_TIE_KWH = 1e-9
_MOST_WORKDAYS = 65  # a quarter of a year


@dataclass(frozen=True, eq=False)
class Clustering:
    feature: str
    points: Floats
    """`[home, value of the feature]`"""
    labels: Ints
    """Each home's cluster, from 0 for the largest."""
    errors: Errors
    random: list[Errors]
    """For each draw of random groups with the clusters' sizes."""

    def name(self, label: int) -> str:
        return f"{self.feature}-{label + 1}"

    @property
    def draws_beaten(self) -> int:
        return sum(lead_kwh > _TIE_KWH for lead_kwh in self._leads_kwh())

    @property
    def draws_lost(self) -> int:
        return sum(lead_kwh < -_TIE_KWH for lead_kwh in self._leads_kwh())

    def _leads_kwh(self) -> list[float]:
        return [each.group_mae_kwh - self.errors.group_mae_kwh for each in self.random]


@dataclass(frozen=True, eq=False)
class ClusterStudy:
    fleet: Fleet
    """The homes that were clustered."""
    settings: Settings
    left_out: list[str]
    """Those with too few whole workdays, or a load that never changes."""
    workdays: int
    windows: int
    alone: Errors
    clusterings: list[Clustering]


def cluster_study(
    fleet: Fleet,
    settings: Settings | None = None,
    *,
    features: Sequence[str] = tuple(FEATURES),
    clusters: int | None = None,
    hours: Sequence[str] = DEFAULT_HOURS,
    draws: int = DRAWS,
    seed: int = 0,
    progress: Progress | None = None,
) -> ClusterStudy:
    """Without `clusters`, their number is chosen. `progress` counts the draws of all features."""
    settings = settings or Settings()
    make_method(settings)
    if unknown := [name for name in features if name not in FEATURES]:
        raise InputError(f"--features: must be {' or '.join(FEATURES)}, not {unknown[0][:60]!r}")
    rows = _feature_days(fleet)
    signals = _signals(fleet, rows, settings)
    if len(signals) < (needed := max(HOMES_NEEDED, (clusters or 0) + 1)):
        raise InputError(
            f"clustering needs {needed} homes that have {WORKDAYS_NEEDED} whole workdays in the "
            f"first half of the data and a load that changes, and there are {len(signals)}"
        )
    names = np.array(fleet.load.names)[~fleet.is_control].tolist()
    left_out, fleet = [name for name in names if name not in signals], fleet.select(list(signals))
    scorer = _scorer(fleet, settings, hours, int(fleet.grid.day_starts_s[rows[-1] + 1]))
    clusterings = []
    for feature in dict.fromkeys(features):
        points = np.array([FEATURES[feature](signal) for signal in signals.values()])
        counts = [clusters] if clusters else range(2, min(MOST_CLUSTERS, len(points) // 2) + 1)
        labels = best_clusters(points, counts, seed)
        generator, random = np.random.default_rng(seed), []
        for _ in range(draws):
            random.append(scorer.grouped(generator.permutation(labels)))
            if progress:
                progress(1)
        clusterings.append(Clustering(feature, points, labels, scorer.grouped(labels), random))
    windows = int(scorer.scored.any(axis=1).sum())
    return ClusterStudy(fleet, settings, left_out, len(rows), windows, scorer.alone(), clusterings)


def cluster_results(study: ClusterStudy) -> list[ResultRow]:
    """The figures of the fleet's events for each cluster's sum. The home is the cluster's name."""
    rows, names = [], np.array(study.fleet.load.names)
    for each in study.clusterings:
        for label in range(each.labels.max() + 1):
            cluster = study.fleet.select(names[each.labels == label].tolist())
            rows += [
                replace(outcome.row, home=each.name(label))
                for outcome in summed_outcomes(cluster, study.settings)
                if outcome.homes or outcome.left_out
            ]
    return rows


def _feature_days(fleet: Fleet) -> Ints:
    """Rows of the grid: the latest of the first half of the workdays without events."""
    grid = fleet.grid
    rows = np.flatnonzero(~(grid.rest | grid.had_event | grid.clock_change)[: grid.days])
    if len(rows) < 2 * WORKDAYS_NEEDED:
        raise InputError(
            f"clustering needs {2 * WORKDAYS_NEEDED} workdays without events, half to cluster by "
            f"and half to score on, and there are {len(rows)}"
        )
    return rows[: len(rows) // 2][-_MOST_WORKDAYS:]


def _signals(fleet: Fleet, rows: Ints, settings: Settings) -> dict[str, Floats]:
    grid, signals = fleet.grid, {}
    for home in np.flatnonzero(~fleet.is_control):
        days_w = grid.by_day(grid.by_time(fleet.load.values[:, home]))[rows]
        days_w = days_w[np.isfinite(days_w).sum(axis=1) >= settings.min_day_slots]
        for day in np.flatnonzero(np.isnan(days_w).any(axis=1)):
            days_w[day] = fill_gaps([None if w != w else round(w) for w in days_w[day].tolist()])
        if len(days_w) >= WORKDAYS_NEEDED and np.ptp(days_w) > 0:
            signals[fleet.load.names[home]] = days_w.ravel()
    return signals


def _scorer(fleet: Fleet, settings: Settings, hours: Sequence[str], from_s: int) -> Scorer:
    spans = [span for span in daily_spans(fleet.grid, hours) if span[0] >= from_s]
    windows = undisturbed(
        spans, fleet.grid, fleet.events, settings.rebound_max_slots, settings.preheat_slots
    )
    earlier = fleet.usable(settings) & (fleet.load.starts_s < from_s)[:, None]
    shares = Shares(fleet.load.values, earlier, fleet.wall_slots)
    scorer = Scorer(fleet, settings, windows, shares) if len(windows.starts_s) else None
    if scorer is None or not scorer.scored.any():
        raise InputError(
            f"{settings.name} has no baseline in the second half of the data; it needs about "
            "three weeks without events, and --temperature if it is a regression"
        )
    return scorer
