"""Tables, findings and the plot of a cluster study."""

from collections.abc import Iterator
from dataclasses import astuple
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flexmeter_host.files.table import listed
from flexmeter_host.output import plots
from flexmeter_host.output.formats import fixed
from flexmeter_host.studies.clusters.scoring import Errors
from flexmeter_host.studies.clusters.study import WORKDAYS_NEEDED, Clustering, ClusterStudy
from flexmeter_host.studies.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEMBER_COLUMNS = ("home", "cluster")
_SCORES = ("group_mae_kwh", "bias_kwh", "opi_kwh", "home_mae_kwh")
_CLEAR = 0.95  # of the draws, to win or to lose


def cluster_report(study: ClusterStudy) -> Report:
    homes = len(study.fleet.load.names)
    rows = [_row("single homes", homes, study.alone)]
    said = [
        f"{homes} homes, clustered by {study.workdays} workdays and scored with "
        f"{study.settings.name} on {study.windows} later windows without events."
    ]
    if study.left_out:
        why = f"under {WORKDAYS_NEEDED} whole workdays or a constant load"
        said.append(f"Left out for {why}: {listed(study.left_out)}.")
    for each in study.clusterings:
        groups, random = int(each.labels.max()) + 1, mean_errors(each.random)
        rows.append(_row(f"{each.feature} clusters", groups, each.errors))
        rows.append(_row(f"random, sized as {each.feature}", groups, random))
        said.append(_verdict(each))
    title, height_in = f"Clustered baselines by {study.settings.name}", 3.2 * len(study.clusterings)
    return Report(
        title, ("grouping", "groups", *_SCORES), rows, said, partial(_draw, study), height_in
    )


def member_rows(study: ClusterStudy) -> Iterator[tuple[str, str]]:
    """Under `MEMBER_COLUMNS`."""
    for each in study.clusterings:
        yield from zip(study.fleet.load.names, map(each.name, each.labels.tolist()), strict=True)


def mean_errors(draws: list[Errors]) -> Errors:
    return Errors(*np.mean([astuple(each) for each in draws], axis=0).tolist())


def _row(name: str, groups: int, errors: Errors) -> list[object]:
    return [name, groups, *(fixed(getattr(errors, score)) for score in _SCORES)]


def _verdict(each: Clustering) -> str:
    if not each.labels.any():
        return f"{each.feature}: the homes are too alike to be split."
    won, draws = each.draws_beaten, len(each.random)
    verdict = "no clear difference"
    if won / (draws + 1) >= _CLEAR:
        verdict = "the clusters are better"
    elif each.draws_lost / (draws + 1) >= _CLEAR:
        verdict = "random groups are better"
    sizes = ", ".join(map(str, np.bincount(each.labels)))
    return f"{each.feature}: clusters of {sizes} beat {won} of {draws} random draws: {verdict}."


def _draw(study: ClusterStudy, figure: "Figure") -> None:
    grid = figure.subplots(len(study.clusterings), 2, squeeze=False)
    for each, (left, right) in zip(study.clusterings, grid, strict=True):
        _draw_features(left, each)
        random_kwh = [draw.group_mae_kwh for draw in each.random]
        right.hist(random_kwh, _bins(random_kwh, 12), color=plots.SKY, label="Random groups")
        right.axvline(each.errors.group_mae_kwh, color=plots.RED, lw=2, label="Clusters")
        right.set(xlabel="Error of a group's mean, kWh a home", ylabel="Draws")
        right.set_title(f"Beside random groups (single homes: {study.alone.group_mae_kwh:.2f} kWh)")
    figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside lower right", ncols=2)


def _bins(values: list[float], count: int) -> list[float]:
    """With a margin, since the values may differ by rounding alone."""
    edges: list[float] = np.linspace(min(values) - 1e-3, max(values) + 1e-3, count + 1).tolist()
    return edges


def _draw_features(axes: "Axes", each: Clustering) -> None:
    clusters = [each.points[each.labels == label] for label in range(each.labels.max() + 1)]
    if each.points.shape[1] == 1:
        axes.hist(
            [points[:, 0] for points in clusters],
            _bins(each.points[:, 0].tolist(), 40),
            stacked=True,
        )
        axes.set(xlabel="Predictability index", ylabel="Homes")
    else:
        for points in clusters:
            (line,) = axes.plot(points.mean(axis=0), marker="o", ms=3)
            quartiles = np.quantile(points, (0.25, 0.75), axis=0)
            axes.fill_between(range(len(points.T)), *quartiles, color=line.get_color(), alpha=0.2)
        axes.set(xlabel="Band, slowest first", ylabel="Entropy, less that of an even spread")
    axes.set_title(f"{len(clusters)} {each.feature} clusters")
