"""Every kind of model that to_c takes, and running one beside its export. benchmarks/board.py uses them too."""

import sys
from pathlib import Path

import numpy as np
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv

from sb3_svpg import SVPG, FeedbackSVPG

sys.path.append(str(Path(__file__).parents[2] / "examples"))
import board

SANITIZED = ["cc", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
IMAGE, READINGS = spaces.Box(0, 255, (3, 9, 8), np.uint8), spaces.Box(-np.inf, np.inf, (3,))
MIXED = spaces.Dict(a=spaces.MultiDiscrete([2, 3], start=[-1, 4]), b=READINGS, c=IMAGE, d=spaces.MultiBinary(2))
# Two frames of a mask, of which the last counts.
MASKED = spaces.Dict(action_mask=spaces.MultiBinary((2, 7)), x=spaces.Box(-2, 3, (2, 2)))
BOX, CHOICES = spaces.Box(-1, 2, (2,)), spaces.MultiDiscrete([3, 4], start=[-1, 5])
WHOLE = spaces.Box(np.array([0, -3]), np.array([2, 90]), dtype=np.int64)
CONVOLUTIONS = {"convolutions": [[8, 4, 2], [4, 2, 1]]}
SPIKES = {"coding": "spike", "spike_steps": 12}
THRESHOLD = {"neurons": "threshold", "spike_steps": 24}

# The class, the spaces, the policy's options, and whether it runs in integers.
CASES = {
    "the paper's": (SVPG, spaces.Discrete(9, start=-2), spaces.MultiBinary(5), {"unconnected_share": 0.3}, False),
    "settling in turn": (
        *(SVPG, MIXED, BOX),
        {"settling": "sequential", "hidden_centring": True, "action_readout": "mean", "weight_bits": 12},
        False,
    ),
    "linear": (FeedbackSVPG, spaces.Box(1e5, 1e5 + 9, ()), WHOLE, {"n_circuits": 0}, False),
    "memory": (FeedbackSVPG, READINGS, BOX, {"memory": True, "input_contrast": 2}, False),
    "pruned convolutions, memory": (
        FeedbackSVPG,
        MIXED,
        CHOICES,
        {"memory": True, "sparsity": 0.6, **CONVOLUTIONS},
        False,
    ),
    "threshold, packed": (FeedbackSVPG, MASKED, CHOICES, {"sparsity": 0.5, "weight_bits": 3, **THRESHOLD}, False),
    "spikes": (FeedbackSVPG, READINGS, BOX, {"decision_margin": 3.0, **SPIKES}, False),
    "threshold spikes": (FeedbackSVPG, IMAGE, spaces.Discrete(5), {**SPIKES, **THRESHOLD, **CONVOLUTIONS}, False),
    "integers from bytes": (
        *(FeedbackSVPG, spaces.Box(0, 1, (300,)), CHOICES),
        {"sparsity": {"state_hidden": 0.6, "hidden_hidden2": 0.95}, "weight_bits": 4, "decision_margin": 4.0, **SPIKES},
        True,
    ),
    "integers, convolutions": (
        *(FeedbackSVPG, MIXED, BOX),
        {"weight_bits": 8, "sparsity": 0.5, **SPIKES, **CONVOLUTIONS},
        True,
    ),
    "integers, threshold": (
        *(FeedbackSVPG, IMAGE, BOX),
        {"weight_bits": 1, "action_readout": "mean", **SPIKES, **THRESHOLD},
        True,
    ),
}


def observations_of(space, count, seed=0):
    """Pictures from 0 to 1 are bytes over 255, and a mask leaves a choice."""
    space.seed(seed)
    found = [space.sample() for _ in range(count)]
    if space is MASKED:
        for one in found:
            one["action_mask"][-1, [1, 5]] = 1
    return [np.float32(np.rint(255 * one) / 255) for one in found] if space.shape == (300,) else found


def lively(algorithm, observations, actions, options, seed=0, **arguments):
    """Random weights and biases, and the statistics of some observations."""
    options = {"n_circuits": [5, 3], "circuit_size": 4, "init_scale": 2.0, "gentle_start": False, **options}
    policy = "CnnRWTAPolicy" if "convolutions" in options else "RWTAPolicy"
    model = algorithm(policy, ScriptedEnv(observations, actions), seed=seed, policy_kwargs=options, **arguments)
    model.compress(options.get("sparsity"))
    model.policy.network.bias += 0.2 * th.randn(model.policy.network.bias.shape)
    if model.policy.grading is not None:
        model.policy.grading.widths()[:] *= 0.4
    return model


def of_case(name, seed=0):
    algorithm, observations, actions, options, integers = CASES[name]
    model = lively(algorithm, observations, actions, options, seed)
    policy, seen = model.policy, observations_of(observations, 40, seed + 100)
    traces = None if policy.memory is None else policy.memory.blank(1)
    for one in seen:
        policy.adapt_encoding(policy.perceive(one, traces))
        if traces is not None:
            policy.memory.remember(traces, np.array([actions.sample()]))
    return model, observations, integers


def mask_for(model, rng):
    """None at times, and always for a Box."""
    if not model.policy.masks.are_possible or rng.random() < 0.3:
        return None
    decoder, mask = model.policy.decoder, rng.random(model.policy.masks.width) < 0.6
    mask[decoder.firsts + rng.integers(decoder.sizes)] = True
    return mask


def side_by_side(model, device, observations, shown=lambda observation: observation):
    """The actions of predict and of the device, in episodes of 7 steps."""
    rng, state, pairs = np.random.default_rng(0), None, []
    for step, observation in enumerate(observations):
        mask = mask_for(model, rng)
        expected, state = model.predict(shown(observation), state, [step % 7 == 0], True, mask)
        pairs.append((expected.ravel(), device.act(observation, mask)))
        device.observe(observation, 0, step % 14 == 6, step % 14 == 13)
    return np.array(pairs, np.float64).transpose(1, 0, 2)


__all__ = ["board"]
