"""An RWTA policy's deterministic inference on rates, in operations that autograd can follow."""

import math
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np
import torch as th
from torch.nn import functional

from sb3_svpg.export.describing import describe
from sb3_svpg.export.description import Encoding, Network, Part, Projection
from sb3_svpg.kernels.settling.mean_field import Schedule
from sb3_svpg.network.plain.threshold import steady_rates
from sb3_svpg.network.tuning import sharpen
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.studies.attacking.objectives import clipped
from sb3_svpg.studies.attacking.observations import Seen


def action_potentials(policy: RWTAPolicy, seen: Seen) -> th.Tensor:
    """The logits of the action circuits: their softmax is the rates that the policy has in rate coding."""
    described = describe(policy)
    if described.memory is not None:
        raise ValueError("Gradient attacks do not take a policy with memory=True, whose action depends on its past")
    network, encoding = described.network, described.encoding
    inputs = sharpen(_input_rates(encoding, seen).to(th.tensor(network.bias)), encoding.contrast)
    return _pass_up(network, inputs) if network.schedule is None else _settle(network, network.schedule, inputs)


def _input_rates(encoding: Encoding, seen: Seen) -> th.Tensor:
    arrays = [seen[part.key] for part in encoding.parts] if isinstance(seen, dict) else [seen]
    values = th.cat([_columns(part, array) for part, array in zip(encoding.parts, arrays, strict=True)], 1)
    levels = (values - th.tensor(encoding.low)) * th.tensor(encoding.scale)
    if not encoding.is_squashed.any():
        return clipped(levels, 0, 1)
    return th.where(th.tensor(encoding.is_squashed), levels.sigmoid(), clipped(levels, 0, 1))


def _columns(part: Part, array: th.Tensor) -> th.Tensor:
    values = array.reshape(len(array), -1)
    if part.counts is None:
        return values
    owners, stood_for = map(th.tensor, part.stood_for())
    return (values.long()[:, owners] == stood_for).long()


def _softmax(potentials: th.Tensor, sizes: Sequence[int]) -> th.Tensor:
    runs = [(size, len(list(run))) for size, run in groupby(sizes)]
    parts = zip(potentials.split([size * count for size, count in runs], 1), runs, strict=True)
    return th.cat([own.unflatten(1, (-1, size)).softmax(2).flatten(1) for own, (size, _) in parts], 1)


def _drive(projection: Projection, rates: th.Tensor) -> th.Tensor:
    sent = th.tensor(projection.gain) * (rates - th.tensor(projection.centre))
    if (windows := projection.windows) is None:
        return sent @ th.tensor(projection.weights)
    cells = sent.new_zeros(len(sent), math.prod(windows.padded))
    cells[:, windows.places] = sent
    planes = cells.unflatten(1, windows.padded).permute(0, 3, 1, 2)
    drive = functional.conv2d(planes, th.tensor(projection.filters()), stride=windows.stride)
    return drive.permute(0, 2, 3, 1).flatten(1)


def _pass_up(network: Network, inputs: th.Tensor) -> th.Tensor:
    rates = {layer.name: inputs[:, layer.neurons] for layer in network.inputs}
    for layer in network.layers:
        potentials = th.tensor(network.bias[layer.neurons]).expand(len(inputs), -1)
        for projection in network.incoming(layer):
            potentials = potentials + _drive(projection, rates[projection.source.name])
        if layer.is_threshold:
            rates[layer.name] = steady_rates(potentials, layer.sizes[0])
        else:
            rates[layer.name] = _softmax(potentials, layer.sizes)
    return potentials


def _matrices(network: Network) -> tuple[th.Tensor, th.Tensor]:
    """``J_in`` and the symmetric ``J_rec``."""
    j_in, j_rec = (np.zeros((n, network.n_neurons), network.bias.dtype) for n in (network.n_inputs, network.n_neurons))
    for one in network.projections:
        (j_in if one.source.is_input else j_rec)[one.source.neurons, one.target.neurons] = effective = one.effective()
        if not one.source.is_input and one.source is not one.target:
            j_rec[one.target.neurons, one.source.neurons] = effective.T
    return th.from_numpy(j_in), th.from_numpy(j_rec)


def _settle(network: Network, schedule: Schedule, inputs: th.Tensor) -> th.Tensor:
    """``network.plain.rates.settle``, unrolled. It keeps the potentials that gave each sample's last rates."""
    (j_in, j_rec), sizes, n_action = _matrices(network), network.sizes, network.output.size
    offsets = np.cumsum([0, *sizes]).tolist()
    turns = [(offsets[first], offsets[stop], sizes[first:stop]) for first, stop in pairwise(schedule.turns.tolist())]
    drives = (th.tensor(network.resting) + inputs @ j_in).split([stop - first for first, stop, _ in turns], 1)
    rates = th.tensor(network.even_rates()).to(inputs).expand(len(inputs), -1)
    logits, is_moving = inputs.new_zeros(len(inputs), n_action), inputs.new_ones(len(inputs), 1, dtype=th.bool)
    for _ in range(schedule.max_iterations):
        previous = rates
        for (first, stop, own), drive in zip(turns, drives, strict=True):
            potentials = drive + rates @ j_rec[:, first:stop]
            rates = th.cat([rates[:, :first], _softmax(potentials, own), rates[:, stop:]], 1)
        # The action circuits are in the last turn.
        logits = th.where(is_moving, potentials[:, -n_action:], logits)
        change = (rates - previous).detach().abs()
        change = change.amax(1, keepdim=True) if schedule.every_neuron else change.mean(1, keepdim=True)
        if not (is_moving := is_moving & (change >= schedule.tolerance)).any():
            break
    return logits
