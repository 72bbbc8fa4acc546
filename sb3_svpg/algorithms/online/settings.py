"""The settings of :class:`sb3_svpg.OnlineSVPG`: checking them, and the rule and rates that they stand for."""

import math
from typing import Any

import torch as th

from sb3_svpg.algorithms.common.gauge import critic_leads, note_new_critic
from sb3_svpg.algorithms.common.restoring import Saved
from sb3_svpg.algorithms.common.settings import AUTO, check_unless_auto
from sb3_svpg.algorithms.online.stepper import Rates
from sb3_svpg.algorithms.rollouts import automatic
from sb3_svpg.common.checks import check_choice, check_number
from sb3_svpg.kernels.learners.modulation import Rule
from sb3_svpg.network.rules import HIDDEN_CREDITS

# A usual step of a weight, times the root of its fan-in.
LEARNING_RATE = 1.8e-3
CRITIC = {"critic_kind": "local", "critic_arch": (64, 64), "critic_learning_rate": AUTO}
# The critic must keep up with the actor that it judges, so it steps further. Its traces are shorter, and so quieter.
_CRITIC_RATE_RATIO, _CRITIC_LAMBDA_POWER = 4.0, 2.5
# A graded action has noise of its own to explore with. A choice among classes has only its entropy, and a one-step
# task shows a choice's worth only if it is tried.
_GRADED_ENTROPY, _CHOICE_ENTROPY, _ONE_STEP_ENTROPY = 0.04, 0.2, 0.15
# A small change of a motor's force takes longer to show than another choice does.
_GRADED_LAMBDA, _CHOICE_LAMBDA = 0.97, 0.93


def check_settings(model: Any) -> None:
    check_choice("hidden_credit", model.hidden_credit, HIDDEN_CREDITS)
    check_unless_auto(model, learning_rate=math.inf, ent_coef=math.inf, gae_lambda=1)
    check_choice("exploration", model.exploration, (True, False))
    check_number("gamma", model.gamma, 0, 1)


def check_policy_options(options: dict[str, Any]) -> None:
    """Those that a user gives to a new model."""
    if options.get("critic_kind", "local") != "local" or options.get("critic_arch", ()) is None:
        raise ValueError("OnlineSVPG needs a critic that learns locally: critic_kind='local', and a critic_arch")
    for name, unused in (("optimizer_class", th.optim.Adam), ("optimizer_kwargs", None)):
        if (options.get(name) or unused) != unused:
            raise ValueError(f"OnlineSVPG has no use for {name}, since each synapse takes its own step")


def check_device(device: th.device | str) -> None:
    if device != AUTO and th.device(device).type != "cpu":
        raise ValueError(f"OnlineSVPG learns on the CPU alone; got device={device!r}")


def rule_of(model: Any) -> Rule:
    policy, is_auto = model.policy, model.ent_coef == AUTO
    note_new_critic(policy)
    slows, is_graded = model.learning_rate == AUTO, policy.decoder.is_continuous
    usual_entropy = _GRADED_ENTROPY if is_graded else _CHOICE_ENTROPY
    usual_lambda = _GRADED_LAMBDA if is_graded else _CHOICE_LAMBDA
    if (tempering := automatic.tempering(policy.decoder)) < 1:
        usual_lambda = 1 - 1 / automatic.longest_horizon(policy.decoder, 1 / (1 - usual_lambda))
    gae_lambda = usual_lambda if model.gae_lambda == AUTO else model.gae_lambda
    return Rule(
        gamma=float(model.gamma),
        actor_decay=float(model.gamma * gae_lambda),
        critic_decay=float(model.gamma * gae_lambda**_CRITIC_LAMBDA_POWER),
        ent_coef=float(tempering * usual_entropy if is_auto else model.ent_coef),
        one_step_entropy=tempering * _ONE_STEP_ENTROPY * (is_auto and not is_graded),
        feedback_strength=float(policy.network.dynamics.feedback_strength),
        actor_slows=slows,
        critic_slows=slows and policy.options["critic_learning_rate"] == AUTO,
        critic_leads=critic_leads(policy),
    )


def rates_of(model: Any) -> Rates:
    """Before the warm-up, and before age slows them."""
    rate, own = model.learning_rate, model.policy.options["critic_learning_rate"]
    rate = LEARNING_RATE if rate == AUTO else rate(model._current_progress_remaining) if callable(rate) else rate
    return Rates(float(rate), float(_CRITIC_RATE_RATIO * rate if own == AUTO else own))


def with_local_critic(saved: Saved) -> Saved:
    """A file of a rollout learner. Its critic's rate was Adam's, and a critic that is not local cannot go on."""
    options = saved.attributes["policy_kwargs"] | {"critic_learning_rate": AUTO}
    parameters = saved.parameters
    if options.get("critic_kind") != "local" or options.get("critic_arch") is None:
        options |= CRITIC
        for name in [name for name in parameters["policy"] if name.startswith("critic.")]:
            del parameters["policy"][name]
    return saved._replace(attributes=saved.attributes | {"policy_kwargs": options})
