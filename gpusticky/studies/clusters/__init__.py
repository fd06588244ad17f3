"""`clusters`: the chance of each graph of bonds."""

from gpusticky.studies.clusters.command import clusters
from gpusticky.studies.clusters.result import Clusters

__all__ = ["Clusters", "clusters"]
