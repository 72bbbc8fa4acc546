"""What :class:`sb3_svpg.OnlineSVPG` logs."""

from typing import Any

from sb3_svpg.algorithms.common.logs import log_activity, log_curiosity, log_grading
from sb3_svpg.algorithms.online import settings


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
