"""Learning from a rollout: advantages, minibatches, and the local rule's step on each."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch as th

from sb3_svpg.algorithms.baseline import ReturnBaseline
from sb3_svpg.algorithms.experience import Experience
from sb3_svpg.algorithms.logs import UpdateLog
from sb3_svpg.algorithms.rehearsal import Rehearsal, rehearse
from sb3_svpg.kernels.threads import over_shards
from sb3_svpg.network.rules import modulator
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.critic import LocalCritic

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
        order = self.minibatches(len(experience.returns), *batches, policy.rng)

        def teach_actor() -> None:
            lean = experience.for_replay()
            for number, rows in enumerate(order):
                # All activity is stale after the first step.
                replays = is_stale or number > 0
                batch = experience if rows is None else (lean if replays else experience).select(rows)
                self.step(policy, batch, replays, settings, log)

        # The two share no weight, so a local critic can learn on another core.
        jobs = [teach_actor, partial(self.teach_critic, policy, experience, order, settings.by_fan_in, log)]
        n_threads = min(th.get_num_threads(), 2) if isinstance(policy.critic, LocalCritic) and len(order) > 1 else 1
        over_shards(lambda part: jobs[part.start](), 2, 2, n_threads)
        if grading is not None and "bias" not in policy.frozen:
            some = slice(None, None, max(len(pulls) // _PULLS_COMPARED, 1))
            new_pulls = grading.note(*policy.trials(policy.network.replay(experience.activity.select(some))))[0]
            grading.refine(scores, experience.advantages, settings.ent_coef, new_pulls - pulls[some])

    def minibatches(
        self, n_samples: int, size: int | None, n_epochs: int, rng: np.random.Generator
    ) -> list[np.ndarray | None]:
        """The rows of each; None for all."""
        if size is None or size >= n_samples:
            return [None] * n_epochs
        orders = [rng.permutation(n_samples) for _ in range(n_epochs)]
        return [order[first : first + size] for order in orders for first in range(0, n_samples, size)]

    def teach_critic(
        self, policy: RWTAPolicy, experience: Experience, order: list[Any], by_fan_in: bool, log: UpdateLog
    ) -> None:
        if (critic := policy.critic) is None or "critic" in policy.frozen:
            return
        follows = by_fan_in and policy.options["critic_learning_rate"] == "auto"
        decisions, returns = experience.for_replay().activity, experience.returns
        for rows in order:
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
        log.add(norms, batch, log_probs, entropy)
