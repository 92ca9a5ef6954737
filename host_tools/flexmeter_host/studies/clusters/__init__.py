"""Baselines of clusters of similar homes, scored beside random groups of the same sizes."""

from flexmeter_host.studies.clusters.study import ClusterStudy, cluster_results, cluster_study

__all__ = ["ClusterStudy", "cluster_results", "cluster_study"]
