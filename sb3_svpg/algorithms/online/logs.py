"""What :class:`sb3_svpg.OnlineSVPG` logs."""

from typing import Any

import numpy as np

from sb3_svpg.algorithms.common.logs import log_activity, log_curiosity, log_grading
from sb3_svpg.algorithms.online import settings
from sb3_svpg.kernels.learners.modulation import GOES_ON
from sb3_svpg.kernels.learners.online import Outcome


def log_learning(model: Any) -> None:
    """The errors and the entropy are means since the last call. The activity is that of the last decisions."""
    state, policy, logger = model._state, model.policy, model.logger
    course, rule = state.course[0], settings.rule_of(model)
    if not (count := course["n_summed"]):
        return
    logger.record("train/learning_rate", float(settings.rates_of(model).actor * course["pace"]))
    logger.record("train/ent_coef", float(rule.ent_coef + rule.one_step_entropy * course["share_ended"] ** 2))
    logger.record("train/value_loss", float(course["squared_errors"] / count))
    logger.record("train/action_entropy", float(course["entropies"] / count))
    logger.record("train/n_updates", model._n_updates, exclude="tensorboard")
    course["n_summed"] = course["squared_errors"] = course["entropies"] = 0
    log_activity(logger, policy.network, policy.network.forward(policy.encoder.rates(state.pending.rows), state.keys()))
    log_grading(logger, policy)
    if (curiosity := model._curious(state.n_envs)) is not None:
        log_curiosity(logger, curiosity)


class EpisodeTally:
    """In a loop of the user's own, no Monitor counts the episodes."""

    def __init__(self, n_envs: int) -> None:
        self.restart(n_envs)

    def restart(self, n_envs: int) -> None:
        self.returns, self.lengths = np.zeros(n_envs), np.zeros(n_envs, np.int64)

    def add(self, outcome: Outcome) -> list[dict[str, float]]:
        """The episodes that this step ends, as a Monitor would describe them."""
        self.returns += outcome.rewards
        self.lengths += 1
        ended = np.flatnonzero(outcome.endings != GOES_ON)
        episodes = [{"r": float(self.returns[env]), "l": int(self.lengths[env])} for env in ended]
        self.returns[ended] = self.lengths[ended] = 0
        return episodes
