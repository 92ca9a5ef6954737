"""k-means, with the number of clusters chosen by the Calinski-Harabasz index."""

from collections.abc import Iterable

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import calinski_harabasz_score
from threadpoolctl import ThreadpoolController

from flexmeter_host.arrays import Floats, Ints

_THREADS = ThreadpoolController()


def best_clusters(points: Floats, counts: Iterable[int], seed: int, starts: int = 10) -> Ints:
    """Each row's cluster, from 0 for the largest. All are 0 if none of `counts` is possible."""
    most = min(len(np.unique(points.round(9), axis=0)), len(points) - 1)
    with _THREADS.limit(limits=1):  # the order of sums then does not depend on the machine's cores
        tried = [
            KMeans(count, n_init=starts, random_state=seed).fit_predict(points)
            for count in counts
            if 2 <= count <= most
        ]
    if not tried:
        return np.zeros(len(points), np.int64)
    labels = max(tried, key=lambda each: calinski_harabasz_score(points, each))
    return np.asarray(np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels])
