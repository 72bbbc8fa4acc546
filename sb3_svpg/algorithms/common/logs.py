"""What every algorithm logs under ``train/``, each value the mean since the last dump, and a quick way to write it."""

from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from tensorboard.compat.proto.summary_pb2 import Summary

from sb3_svpg.algorithms.common.curiosity import Curiosity
from sb3_svpg.network.network import Activity, RWTANetwork
from sb3_svpg.policy import RWTAPolicy

_ENTROPY_SAMPLES = 128


class OneEventTensorBoard(TensorBoardOutputFormat):
    """SB3's TensorBoard output, with a dump's numbers in one event: an event each costs more than an MNIST update."""

    def __init__(self, original: TensorBoardOutputFormat) -> None:
        vars(self).update(vars(original))

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0) -> None:
        summary, others = Summary(), {}
        for key, value in key_values.items():
            if not isinstance(value, int | float | np.number):
                others[key] = value
            elif "tensorboard" not in (key_excluded[key] or ()):
                summary.value.add(tag=key, simple_value=value)
        self.writer._get_file_writer().add_summary(summary, step)
        if others:
            super().write(others, {key: key_excluded[key] for key in others}, step)


def speed_up_tensorboard(logger: Logger) -> None:
    logger.output_formats = [
        OneEventTensorBoard(output) if type(output) is TensorBoardOutputFormat else output
        for output in logger.output_formats
    ]


def flush_tensorboard(logger: Logger) -> None:
    """Wait for the writer's thread, which a dump does not."""
    for output in logger.output_formats:
        if isinstance(output, TensorBoardOutputFormat):
            output.writer.flush()


def record_means(logger: Logger, **values: float) -> None:
    for name, value in values.items():
        logger.record_mean(f"train/{name}", float(value))


def log_activity(logger: Logger, network: RWTANetwork, activity: Activity) -> None:
    record_means(logger, **network.summary(activity))
    if network.layout.n_circuits:
        some = activity.select(slice(None, None, max(len(activity.rates) // _ENTROPY_SAMPLES, 1)))
        record_means(logger, hidden_entropy=network.hidden_entropy(some).mean())


def log_grading(logger: Logger, policy: RWTAPolicy) -> None:
    if policy.grading is not None and policy.grading.is_graded.any():
        record_means(logger, action_coarseness=policy.grading.widths()[policy.grading.is_graded].mean())


def log_curiosity(logger: Logger, curiosity: Curiosity) -> None:
    record_means(logger, exploration_weight=curiosity.weight)
