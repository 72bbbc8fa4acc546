"""One description of an env, and one way to score a model on it."""

from sb3_svpg.evaluation.checkpoints import saved_statistics
from sb3_svpg.evaluation.description import EnvDescription
from sb3_svpg.evaluation.scoring import Score, score

__all__ = ["EnvDescription", "Score", "saved_statistics", "score"]
