"""From a live policy to its :class:`Description`."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize

from sb3_svpg.export import description as plain
from sb3_svpg.export.normalisers import find_normalisers
from sb3_svpg.kernels.inputs.memory import REACH
from sb3_svpg.kernels.neurons.circuits import LEAST_RATE
from sb3_svpg.kernels.neurons.threshold import HIGHEST_RATE
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.plain.threshold import neurons_of
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.channels import known_statistics
from sb3_svpg.policy.parts import Part


def policy_of(model: Any, caller: str) -> RWTAPolicy:
    if not isinstance(policy := getattr(model, "policy", model), RWTAPolicy):
        raise ValueError(f"{caller} takes an SVPG model or an RWTAPolicy; got a {type(model).__name__}")
    return policy


def describe_for_export(model: Any, caller: str, harmless_wrappers: Collection[type | str] = ()) -> plain.Description:
    """With a model's ``VecNormalize``. Numbers that could give no meaningful action are refused.

    :param model: an SVPG model or an RWTAPolicy; ``caller`` is the name by which anything else is refused.
    """
    policy = policy_of(model, caller)
    if policy.has_pruning_left():
        raise ValueError(
            f"This model was stopped before it was pruned to sparsity={policy.options['sparsity']}, so it is larger "
            f"than that says. Call model.compress({policy.options['sparsity']}) and score it, before {caller}"
        )
    described = describe(policy, [] if model is policy else find_normalisers(model, harmless_wrappers))
    encoding, network, grading = described.encoding, described.network, described.decoding.grading
    outer = [one for part in encoding.parts for one in part.normalisers]
    numbers = {
        "input statistics": [encoding.low, encoding.scale, *(one.mean + 1 / one.spread for one in outer)],
        "coarseness": [] if grading is None else [grading.coarseness],
        "weights": [network.resting, *(_overflowing(one) for one in network.projections)],
    }
    for name, arrays in numbers.items():
        if not all(np.isfinite(one).all() for one in arrays):
            raise ValueError(f"{caller} does not take a model whose {name} are not finite, or large enough to overflow")
    return described


def _overflowing(one: plain.Projection) -> np.ndarray:
    """Not finite if the drives of a long decision on spikes could be beyond a float32."""
    with np.errstate(over="ignore", invalid="ignore"):
        return abs(one.weights).sum(0) * abs(one.gain).max() * np.float32(2**20)


def describe(policy: RWTAPolicy, normalisers: Sequence[VecNormalize] = ()) -> plain.Description:
    masks = policy.masks
    places = None if masks.key is None else frozen(masks.places)
    return plain.Description(
        _encoding(policy, normalisers),
        _memory(policy),
        describe_network(policy.network),
        plain.Masks(masks.key, places, LEAST_RATE) if places is not None or masks.are_expected else None,
        _decoding(policy.decoder),
    )


def describe_network(network: RWTANetwork) -> plain.Network:
    layout, weights, dynamics = network.layout, network.reference(), network.dynamics
    inputs = {one.name: plain.Layer(one.name, one.neurons, (), True) for one in (layout.state, *layout.readings)}
    layers = {
        one.name: plain.Layer(
            *(one.name, one.neurons, tuple(layout.sizes[one.circuits.start : one.circuits.stop])),
            is_threshold=layout.is_threshold(one),
        )
        for one in layout.layers
    }
    projections = tuple(
        plain.Projection(
            *(one.name, (inputs | layers)[one.source.name], layers[one.target.name]),
            weights=frozen(one.weights),
            gain=frozen(one.gain),
            centre=frozen(one.centre),
            windows=one.path.windows,
            bits=network.weight_bits,
        )
        for one in weights.projections
    )
    threshold = None
    if layout.has_threshold_neurons:
        neurons = neurons_of(network.backend())
        neurons = neurons._replace(resting=frozen(neurons.resting), scales=frozen(neurons.scales))
        threshold = plain.Threshold(neurons.inhibition, HIGHEST_RATE, neurons)
    return plain.Network(
        *(tuple(inputs.values()), tuple(layers.values()), projections),
        *(frozen(weights.bias), frozen(weights.drive(np.zeros((1, layout.n_inputs)))[0]), dynamics),
        *(None if network.is_upward else network.schedule(deterministic=True), threshold),
    )


def frozen(values: Any) -> np.ndarray:
    """A copy that cannot be written to."""
    copy = np.array(values.numpy(force=True) if isinstance(values, th.Tensor) else values, order="C")
    copy.flags.writeable = False
    return copy


def _encoding(policy: RWTAPolicy, normalisers: Sequence[VecNormalize]) -> plain.Encoding:
    encoder, space = policy.encoder, policy.observation_space
    keyed = zip(encoder.keys or ["observation"], encoder.parts, strict=True)
    low, scale = encoder.to_levels()
    return plain.Encoding(
        tuple(_part(key, part, normalisers) for key, part in keyed),
        tuple(space.spaces) if isinstance(space, spaces.Dict) else None,
        *(frozen(low), frozen(scale), frozen(np.isin(np.arange(len(low)), encoder.squashed))),
        policy.network.input_contrast,
    )


def _part(key: Any, part: Part, normalisers: Sequence[VecNormalize] = ()) -> plain.Part:
    own = []
    for one in normalisers:
        if (statistics := one.obs_rms.get(key) if isinstance(one.obs_rms, dict) else one.obs_rms) is not None:
            spread = np.sqrt(statistics.var.ravel() + one.epsilon)
            own.append(plain.Normaliser(frozen(statistics.mean.ravel()), frozen(spread), float(one.clip_obs)))
    counts, start = (None, None) if part.counts is None else (frozen(part.counts), frozen(part.start))
    is_unit_picture = part.is_box and part.is_picture(strictly=True) and (part.low[0], part.high[0]) == (0, 1)
    return plain.Part(key, tuple(part.shape), part.dtype, part.is_image, is_unit_picture, counts, start, tuple(own))


def _memory(policy: RWTAPolicy) -> plain.Memory | None:
    if (memory := policy.memory) is None:
        return None
    taps, (mean, variance) = memory.observed.taps.copy(), known_statistics(policy.encoder)
    is_known = (taps["entry"] >= 0) & (taps["entry"] < len(mean))
    for end, sign in (("low", -1), ("high", 1)):
        taps[end][is_known] = (mean + sign * REACH * np.sqrt(variance))[taps["entry"][is_known]]
    return plain.Memory(
        *(memory.size, frozen(taps), memory.observed.count),
        *(_part("action", Part(policy.action_space, "action")), frozen(memory.acted.taps), memory.acted.count),
        frozen(memory.traces),
    )


def _decoding(decoder: ActionDecoder) -> plain.Decoding:
    grading = None
    if (own := decoder.grading) is not None:
        grading = plain.Grading(frozen(own.coarseness), own.valley_depth.item(), frozen(decoder.spacing))
    shapes = tuple(decoder.shape), tuple(decoder.sizes)
    return plain.Decoding(*shapes, frozen(decoder.values), decoder.readout, grading, not decoder.is_box)
