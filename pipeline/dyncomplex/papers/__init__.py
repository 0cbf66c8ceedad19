"""The experiments of five papers, each with a figure, its numbers and verdicts on its claims."""

from dyncomplex.papers.experiments import EXPERIMENTS, Verdict, reproduce

__all__ = ["EXPERIMENTS", "Verdict", "reproduce"]
