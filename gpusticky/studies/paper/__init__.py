"""`paper`: the experiments of Jiang and Holmes-Cerfon, arXiv:2606.27259."""

from gpusticky.studies.paper.command import paper
from gpusticky.studies.paper.result import Paper

__all__ = ["Paper", "paper"]
