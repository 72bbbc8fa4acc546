"""What SVPG logs under ``train/``, each value the mean since the last dump, and a quick way to write it."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import explained_variance
from tensorboard.compat.proto.summary_pb2 import Summary

from sb3_svpg.algorithms.experience import Experience
from sb3_svpg.network.network import Activity, RWTANetwork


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


def _record(logger: Logger, **values: float) -> None:
    for name, value in values.items():
        logger.record_mean(f"train/{name}", float(value))


def log_activity(logger: Logger, network: RWTANetwork, activity: Activity) -> None:
    first, second = activity.effort.mean(0)
    if network.dynamics.coding == "rate":
        _record(logger, inference_iterations=first, share_not_converged=1 - second)
    else:
        _record(logger, spikes=first, synaptic_operations=second)
    if network.layout.n_circuits:
        _record(logger, hidden_entropy=network.hidden_entropy(activity).mean())


def log_update(
    logger: Logger,
    norms: dict[str, float],
    batch: Experience,
    log_probs: np.ndarray,
    entropy: np.ndarray,
    clip_range: float,
) -> None:
    new, old, advantages = log_probs, batch.log_probs, batch.advantages
    n_samples, excess, mean_entropy = len(new), np.expm1(new - old), entropy.mean()
    _record(logger, **{f"update_{name}": norm for name, norm in norms.items()})
    _record(
        logger, action_entropy=mean_entropy, entropy_loss=-mean_entropy, policy_loss=-(advantages @ new) / n_samples
    )
    _record(logger, approx_kl=(excess - new + old).sum() / n_samples)
    if clip_range < math.inf:
        _record(logger, clip_range=clip_range, clip_fraction=np.count_nonzero(abs(excess) > clip_range) / n_samples)


def log_explained_variance(logger: Logger, buffer: RolloutBuffer) -> None:
    if math.isfinite(explained := explained_variance(buffer.values.ravel(), buffer.returns.ravel())):
        _record(logger, explained_variance=explained)
