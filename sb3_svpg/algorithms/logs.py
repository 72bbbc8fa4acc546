"""What SVPG logs under ``train/``, each value the mean since the last dump, and a quick way to write it."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import explained_variance
from tensorboard.compat.proto.summary_pb2 import Summary

from sb3_svpg.algorithms.curiosity import Curiosity
from sb3_svpg.algorithms.experience import Experience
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


def _record(logger: Logger, **values: float) -> None:
    for name, value in values.items():
        logger.record_mean(f"train/{name}", float(value))


def log_activity(logger: Logger, network: RWTANetwork, activity: Activity) -> None:
    _record(logger, **network.summary(activity))
    if network.layout.n_circuits:
        some = activity.select(slice(None, None, max(len(activity.rates) // _ENTROPY_SAMPLES, 1)))
        _record(logger, hidden_entropy=network.hidden_entropy(some).mean())


def log_grading(logger: Logger, policy: RWTAPolicy) -> None:
    if policy.grading is not None and policy.grading.is_graded.any():
        _record(logger, action_coarseness=policy.grading.widths()[policy.grading.is_graded].mean())


def log_curiosity(logger: Logger, curiosity: Curiosity) -> None:
    _record(logger, exploration_weight=curiosity.weight)


class UpdateLog:
    """Gathers the minibatches of one ``train``, since logging each would cost a tenth of its update."""

    def __init__(self, clip_range: float) -> None:
        self.clip_range = clip_range
        self.norms: list[dict[str, float]] = []
        self.samples: list[tuple[np.ndarray, ...]] = []
        self.value_losses: list[float] = []

    def add(self, norms: list[dict[str, float]], batch: Experience, rows: Any, *results: np.ndarray) -> None:
        """:param results: the log π and the entropy of these rows of the batch, as those updates met them."""
        self.norms += norms
        self.samples.append((batch.log_probs[rows], batch.advantages[rows], *results))

    def record(self, logger: Logger) -> None:
        old, advantages, new, entropy = map(np.concatenate, zip(*self.samples, strict=True))
        n_samples, excess, n_updates = len(new), np.expm1(new - old), len(self.norms)
        _record(
            logger, **{f"update_{name}": sum(one[name] for one in self.norms) / n_updates for name in self.norms[0]}
        )
        mean_entropy, policy_loss = entropy.sum() / n_samples, -(advantages @ new) / n_samples
        _record(logger, action_entropy=mean_entropy, entropy_loss=-mean_entropy, policy_loss=policy_loss)
        _record(logger, approx_kl=(excess - new + old).sum() / n_samples)
        if self.clip_range < math.inf:
            n_clipped = np.count_nonzero(abs(excess) > self.clip_range)
            _record(logger, clip_range=self.clip_range, clip_fraction=n_clipped / n_samples)
        if self.value_losses:
            _record(logger, value_loss=sum(self.value_losses) / n_updates)


def describe_choices(model: Any) -> str:
    """The settings of a model, once those that were "auto" have been chosen."""
    options, encoder, rate = model.policy_kwargs, model.policy.encoder, model.lr_schedule(1) * model._haste
    is_auto = model.learning_rate == "auto"
    settings = {name: getattr(model, name) for name in ("n_steps", "batch_size", "n_epochs")}
    network = (
        "convolutions",
        "n_circuits",
        "circuit_size",
        "settling",
        "action_sharing",
        "action_readout",
        "critic_kind",
        "critic_arch",
    )
    return "\n".join(
        [
            f"Settings for {model.n_envs} env(s): " + ", ".join(f"{name}={value}" for name, value in settings.items()),
            f"  ent_coef={model.ent_coef:.3g}, learning_rate={rate:.3g}" + " / sqrt(fan-in), falling to 0" * is_auto,
            f"  {encoder.n_inputs} inputs, of which {len(encoder.squashed)} are standardised",
            "  " + ", ".join(f"{name}={options[name]!r}" for name in network if options[name] is not None),
        ]
    )


def log_explained_variance(logger: Logger, buffer: RolloutBuffer) -> None:
    if math.isfinite(explained := explained_variance(buffer.values.ravel(), buffer.returns.ravel())):
        _record(logger, explained_variance=explained)
