"""Learning from a rollout: advantages, minibatches, and the local rule's step on each."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch as th

from sb3_svpg.algorithms.rehearsal import Rehearsal, rehearse
from sb3_svpg.algorithms.rollouts.baseline import ReturnBaseline
from sb3_svpg.algorithms.rollouts.experience import Experience
from sb3_svpg.algorithms.rollouts.fused_epochs import FusedEpochs
from sb3_svpg.algorithms.rollouts.logs import UpdateLog
from sb3_svpg.kernels.compiling.threads import over_shards
from sb3_svpg.network.rules import modulator
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.critic import MAX_LOCAL_NORM, LocalCritic

_PULLS_COMPARED = 128


class StepSettings(NamedTuple):
    """The settings of :class:`sb3_svpg.SVPG` that a step needs, with schedules and ``"auto"`` worked out.

    :param clips_entropy: count the entropy bonus as part of the advantage. Otherwise it goes on once the reward's part
        is clipped, and pulls every sure decision back to the clip's edge, so that clear and doubtful cases look alike.
    """

    hidden_credit: str
    ent_coef: float
    clips_entropy: bool
    clip_range: float
    max_grad_norm: float | None
    by_fan_in: bool
    rehearsal: Rehearsal | None


class Epochs(NamedTuple):
    """:param orders: of the samples in each epoch."""

    orders: list[np.ndarray]
    batch_size: int

    @classmethod
    def drawn(cls, n_samples: int, batch_size: int | None, n_epochs: int, rng: np.random.Generator) -> "Epochs":
        if batch_size is None or batch_size >= n_samples:
            return cls([np.arange(n_samples)] * n_epochs, n_samples)
        return cls([rng.permutation(n_samples) for _ in range(n_epochs)], batch_size)

    def minibatches(self) -> list[np.ndarray | None]:
        """The rows of each; None for all."""
        size, firsts = self.batch_size, range(0, len(self.orders[0]), self.batch_size)
        return [order[first : first + size] if len(firsts) > 1 else None for order in self.orders for first in firsts]

    def means(self, values: np.ndarray) -> np.ndarray:
        """Over each minibatch, of a value for each sample in the order of learning."""
        ends = np.append(np.arange(0, len(self.orders[0]), self.batch_size), len(self.orders[0]))
        sums = np.add.reduceat(values.reshape(len(self.orders), -1), ends[:-1], 1, np.float64)
        return (sums / np.diff(ends)).ravel()


class RolloutLearner:
    def __init__(self) -> None:
        self.return_baseline = ReturnBaseline()

    def advantages(
        self, policy: RWTAPolicy, experience: Experience, normalize: bool, baseline: float | str | None
    ) -> np.ndarray:
        advantages = experience.advantages.astype(np.float64)
        if not (normalize or baseline == "mean"):
            advantages -= float(baseline or 0)
        elif policy.critic is None and (experience.ages.any() or len(advantages) == 1):
            advantages = self.return_baseline.advantages(advantages, experience.ages, normalize)
        elif len(advantages) > 1:
            advantages -= advantages.mean()
            advantages /= (advantages.std(ddof=1) or 1) if normalize else 1
        elif policy.critic is not None:
            # One sample has no spread of its own.
            advantages /= policy.critic.statistics[1].item() or 1
        return advantages.astype(np.float32)

    def learn(
        self,
        policy: RWTAPolicy,
        experience: Experience,
        is_stale: bool,
        batches: tuple[int | None, int],
        settings: StepSettings,
        log: UpdateLog,
    ) -> None:
        """:param batches: the size of a minibatch, and the number of epochs."""
        grading = policy.grading if policy.network.is_upward and settings.hidden_credit == "feedback" else None
        if grading is not None:
            pulls, scores = grading.note(*policy.trials(experience.activity))
            experience = experience._replace(pulls=pulls)
        epochs = Epochs.drawn(len(experience.returns), *batches, policy.rng)
        # The two share no weight, so a local critic can learn on another core.
        jobs = [
            partial(self.teach_actor, policy, experience, is_stale, epochs, settings, log),
            partial(self.teach_critic, policy, experience, epochs, settings.by_fan_in, log),
        ]
        is_long = (
            isinstance(policy.critic, LocalCritic) and len(epochs.orders) * len(experience.returns) > epochs.batch_size
        )
        n_threads = min(th.get_num_threads(), 2) if is_long else 1
        over_shards(lambda part: jobs[part.start](), 2, 2, n_threads)
        if grading is not None and "bias" not in policy.frozen:
            some = slice(None, None, max(len(pulls) // _PULLS_COMPARED, 1))
            new_pulls = grading.note(*policy.trials(policy.network.replay(experience.activity.select(some))))[0]
            grading.refine(scores, experience.advantages, settings.ent_coef, new_pulls - pulls[some])

    def teach_actor(
        self,
        policy: RWTAPolicy,
        experience: Experience,
        is_stale: bool,
        epochs: Epochs,
        settings: StepSettings,
        log: UpdateLog,
    ) -> None:
        is_usual = settings.hidden_credit == "feedback" and not settings.rehearsal and _is_ours(policy.reinforce)
        if is_usual and FusedEpochs.suits(policy.plasticity, policy.optimizer, len(experience.returns)):
            return _teach_actor_fused(policy, experience, epochs, settings, log)
        lean = experience.for_replay()
        for number, rows in enumerate(epochs.minibatches()):
            # All activity is stale after the first step.
            replays = is_stale or number > 0
            batch = experience if rows is None else (lean if replays else experience).select(rows)
            self.step(policy, batch, replays, settings, log)

    def teach_critic(
        self, policy: RWTAPolicy, experience: Experience, epochs: Epochs, by_fan_in: bool, log: UpdateLog
    ) -> None:
        if (critic := policy.critic) is None or "critic" in policy.frozen:
            return
        follows = by_fan_in and policy.options["critic_learning_rate"] == "auto"
        decisions, returns = experience.for_replay().activity, experience.returns
        shift, scale, _ = critic.statistics.tolist()
        if scale and isinstance(critic, LocalCritic) and _is_ours(critic.learn):
            critic.like(policy.network)
            if FusedEpochs.suits(critic.plasticity, critic.optimizer, len(returns)):
                fused = FusedEpochs(critic.plasticity, critic.optimizer, follows)
                samples = fused.samples(decisions.inputs, (returns - shift) / scale)
                errors = fused.learn(samples, *epochs, MAX_LOCAL_NORM)[1]
                return log.value_losses.extend((epochs.means(np.square(errors)) * scale**2).tolist())
        for rows in epochs.minibatches():
            batch, targets = (decisions, returns) if rows is None else (decisions.select(rows), returns[rows])
            log.value_losses.append(critic.learn(batch, targets, policy.network, follows))

    def step(
        self, policy: RWTAPolicy, batch: Experience, is_stale: bool, settings: StepSettings, log: UpdateLog
    ) -> None:
        """Infer, form each sample's modulator, and apply the local rule."""
        network, activity, log_probs = policy.network, batch.activity, batch.log_probs
        hidden_credit, ent_coef, clips_entropy, clip_range, max_norm, by_fan_in, rehearsal = settings
        if is_stale:
            # Rerun the decisions with their own random draws and their own actions.
            activity = network.replay(activity)
            log_probs = network.log_prob(activity)
        advantages, entropy = batch.advantages, network.action_entropy(activity)
        if clips_entropy:
            advantages, ent_coef = advantages - ent_coef * (log_probs + entropy), 0.0
        outputs, old_log_probs = None, batch.log_probs
        if policy.grading is not None and batch.pulls is not None:
            outputs, log_ratios = policy.grading.judge(*policy.trials(activity), batch.pulls)
            old_log_probs = old_log_probs - log_ratios
        modulators = modulator(advantages, log_probs, old_log_probs, entropy, ent_coef, clip_range)
        rehearsed = rehearse(rehearsal, network, activity, policy.rng) if rehearsal else ()
        norms = policy.reinforce(activity, modulators, hidden_credit, max_norm, by_fan_in, rehearsed, outputs)
        log.add([norms], batch, slice(None), log_probs, entropy)


def _is_ours(method: Any) -> bool:
    """A method that a user has replaced must still be called."""
    return getattr(method, "__func__", None) in (RWTAPolicy.reinforce, LocalCritic.learn)


def _teach_actor_fused(
    policy: RWTAPolicy, experience: Experience, epochs: Epochs, settings: StepSettings, log: UpdateLog
) -> None:
    activity = experience.activity
    _, winners, keys = policy.trials(activity)
    decisions = {"winners": winners, "keys": keys, "allowed": activity.allowed, "pulls": experience.pulls}
    fused = FusedEpochs(policy.plasticity, policy.optimizer, settings.by_fan_in, policy.frozen)
    samples = fused.samples(activity.inputs, experience.advantages, log_probs=experience.log_probs, **decisions)
    norms, *results = fused.learn(
        *(samples, *epochs, settings.max_grad_norm),
        coarseness=None if policy.grading is None else policy.grading.widths(),
        ent_coef=float(settings.ent_coef),
        clips_entropy=bool(settings.clips_entropy),
        clip_range=float(settings.clip_range),
    )
    log.add(norms, experience, np.concatenate(epochs.orders), *results)
