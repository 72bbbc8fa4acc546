"""What SVPG logs of an update."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import explained_variance

from sb3_svpg.algorithms.common.logs import record_means
from sb3_svpg.algorithms.rollouts.experience import Experience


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
        record_means(
            logger, **{f"update_{name}": sum(one[name] for one in self.norms) / n_updates for name in self.norms[0]}
        )
        mean_entropy, policy_loss = entropy.sum() / n_samples, -(advantages @ new) / n_samples
        record_means(logger, action_entropy=mean_entropy, entropy_loss=-mean_entropy, policy_loss=policy_loss)
        record_means(logger, approx_kl=(excess - new + old).sum() / n_samples)
        if self.clip_range < math.inf:
            n_clipped = np.count_nonzero(abs(excess) > self.clip_range)
            record_means(logger, clip_range=self.clip_range, clip_fraction=n_clipped / n_samples)
        if self.value_losses:
            record_means(logger, value_loss=sum(self.value_losses) / n_updates)


def describe_choices(model: Any, haste: float) -> str:
    """The settings of a model, once those that were "auto" have been chosen."""
    options, encoder, rate = model.policy_kwargs, model.policy.encoder, model.lr_schedule(1) * haste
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
        record_means(logger, explained_variance=explained)
