"""What ``OnlineSVPG`` needs beside its policy's description in order to go on learning elsewhere."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch as th

from sb3_svpg.algorithms.online import settings
from sb3_svpg.algorithms.online.online_svpg import OnlineSVPG
from sb3_svpg.algorithms.online.state import local_critic
from sb3_svpg.algorithms.online.stepper import Rates, strides_of
from sb3_svpg.export.describing import describe_network, frozen
from sb3_svpg.export.description import Network
from sb3_svpg.kernels.learners.modulation import Rule
from sb3_svpg.network.network import RWTANetwork

_COURSE = ("n_steps", "age", "error_variance", "recent_target", "share_ended", "pace")


@dataclass(frozen=True, eq=False)
class Plastic:
    """A network that learns. The other fields have an entry for each projection, and ``strides`` then the biases'.

    :param exists: which synapses pruning has left; None if all are there.
    """

    network: Network
    strides: np.ndarray
    has_twins: tuple[bool, ...]
    exists: tuple[np.ndarray | None, ...]


@dataclass(frozen=True, eq=False)
class Learner:
    """See :mod:`sb3_svpg.kernels.learners.online` and :mod:`sb3_svpg.kernels.inputs.scaling`.

    :param learned: a record of all that learning changes, as :func:`record_type` lays it out.
    :param group_ends: of the inputs that share a gain; None if the gain is fixed.
    :param roundings: of each squashed input; None if their statistics are plain moments.
    """

    rule: Rule
    rates: Rates
    seed: int
    actor: Plastic
    critic: Plastic
    sharing: np.ndarray
    learned: np.ndarray
    adapts: bool
    follows_mean: bool
    group_ends: np.ndarray | None
    least_spreads: np.ndarray
    roundings: np.ndarray | None
    epsilon: float


def check_learner(model: Any, purpose: str) -> None:
    if not isinstance(model, OnlineSVPG):
        raise ValueError(
            f"{purpose} needs an OnlineSVPG model; got a {type(model).__name__}. OnlineSVPG.load takes the files of "
            "the other classes"
        )
    settings.check_settings(model)
    policy, network = model.policy, model.policy.network
    zooms = policy.encoder.encoding().ranges.spans[:, 2].any() and "encoder" not in policy.frozen
    obstacles = {
        "convolutions": network.layout.windows,
        f"coding={network.dynamics.coding!r}; call set_dynamics(coding='rate')": network.dynamics.coding != "rate",
        f"settling={network.dynamics.settling!r}": not network.is_upward,
        "rate_noise": network.dynamics.rate_noise,
        "weight_bits": network.weight_bits,
        f"hidden_credit={model.hidden_credit!r}": model.hidden_credit != "feedback",
        "a schedule of learning_rate; set a number or 'auto'": callable(model.learning_rate),
        "a VecNormalize; OnlineSVPG standardises its inputs and its rewards itself": model.get_vec_normalize_env(),
        "a picture whose zoom still adapts; call model.freeze('encoder')": zooms,
        "a policy that is not in float32": network.bias.dtype != th.float32,
    }
    for name, is_there in obstacles.items():
        if is_there:
            raise ValueError(f"{purpose} does not take {name}")


def describe_learner(model: OnlineSVPG) -> Learner:
    policy, (encoding, conditioning) = model.policy, model.policy.input_views()
    critic, views = local_critic(policy).like(policy.network), learned_views(model)
    learned = np.zeros((), record_type(views))
    learned["fingerprint"] = fingerprint(views)
    for name, parts in views.items():
        values = np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])
        learned[name][: len(values)] = values
    actor_strides, critic_strides = strides_of(policy, model.hidden_credit)
    return Learner(
        rule=settings.rule_of(model),
        rates=settings.rates_of(model),
        seed=int(model._state.course["seed"][0]),
        actor=_plastic(policy.network, actor_strides),
        critic=_plastic(critic, critic_strides),
        sharing=frozen(policy.plasticity.sharing_table(2)),
        learned=frozen(learned),
        adapts="encoder" not in policy.frozen,
        follows_mean=conditioning.follows_mean,
        group_ends=frozen(conditioning.groups) if len(conditioning.gains) else None,
        least_spreads=frozen(conditioning.least_spreads),
        roundings=frozen(encoding.rounding) if len(encoding.history) else None,
        epsilon=encoding.epsilon,
    )


def learned_views(model: OnlineSVPG) -> dict[str, list[np.ndarray]]:
    """The model's own arrays that learning changes, but for the traces of an episode. The doubles come first."""
    policy, state, (encoding, conditioning) = model.policy, model._state, model.policy.input_views()
    critic, gain = local_critic(policy), policy.network.input_gain
    views = {name: [state.course[name]] for name in _COURSE} | {
        "n_rows": [encoding.n_rows],
        "means": [encoding.statistics[0]],
        "variances": [encoding.statistics[1]],
        "history": [encoding.history],
        "targets": [critic.statistics.numpy()],
        "coarseness": [np.zeros(0) if policy.grading is None else policy.grading.widths()],
        "coarseness_variances": [state.coarseness_variances],
        "actor_powers": [state.actor.powers],
        "critic_powers": [state.critic.powers],
        "centres": [conditioning.centre],
        "gains": [conditioning.gains if gain is None else np.full_like(conditioning.centre, gain)],
    }
    for name, network in (("actor", policy.network), ("critic", critic.like(policy.network))):
        views[f"{name}_weights"] = [network.blocks()[path.name].numpy() for path in network.paths]
        views[f"{name}_twins"] = [np.zeros(0, np.float32), *(one.numpy() for one in network.feedback_blocks().values())]
        views[f"{name}_bias"], views[f"{name}_variances"] = [network.bias.numpy()], [getattr(state, name).variances]
    return views


def record_type(views: dict[str, list[np.ndarray]]) -> np.dtype:
    """That of ``policy_learned``. No field is empty, and each is whole doubles long, so no compiler pads it."""
    fields = [("fingerprint", "<u4", (2,))]
    for name, parts in views.items():
        size, is_double = max(sum(part.size for part in parts), 1), parts[0].dtype == np.float64
        fields.append((name, "<f8", (size,)) if is_double else (name, "<f4", (size + size % 2,)))
    return np.dtype(fields)


def fingerprint(views: dict[str, list[np.ndarray]]) -> tuple[int, int]:
    shapes = {name: [part.shape for part in parts] for name, parts in views.items()}
    return int.from_bytes(b"svpg", "little"), zlib.crc32(repr(shapes).encode())


def _plastic(network: RWTANetwork, strides: np.ndarray) -> Plastic:
    twins, exists = network.feedback_blocks(), (network.synapses(path) for path in network.paths)
    return Plastic(
        *(describe_network(network), frozen(strides), tuple(path.name in twins for path in network.paths)),
        tuple(None if one is None else frozen(one) for one in exists),
    )
