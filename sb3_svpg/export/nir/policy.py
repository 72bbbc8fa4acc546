"""Threshold neurons as a NIR graph, and the two small steps that stay on the host."""

import io
import os
from collections.abc import Collection
from copy import deepcopy
from typing import Any

import numpy as np

from sb3_svpg.common.saving import write_atomically
from sb3_svpg.export.describing import describe_for_export, policy_of
from sb3_svpg.export.description import Description
from sb3_svpg.policy import RWTAPolicy

# A convolution is written out synapse by synapse, and NIR's matrices hold their zeros too.
_MOST_WEIGHTS = 50_000_000


def to_nir(model: Any, path: str | os.PathLike[str], *, harmless_wrappers: Collection[type | str] = ()) -> "NIRHost":
    """Write a model's threshold neurons in the Neuromorphic Intermediate Representation, whatever its ``coding``.

    :param model: an SVPG model or an RWTAPolicy, with ``neurons="threshold"``.
    :param harmless_wrappers: classes or names of your wrappers around a ``VecNormalize`` that change no observation.
    :return: what turns observations into the graph's input spikes, and its output into actions.
    """
    described = describe_for_export(model, "to_nir", harmless_wrappers)
    network = described.network
    if network.threshold is None:
        raise ValueError(
            "NIR has no softmax across neurons, which this model's circuits need. Train a model with "
            "policy_kwargs=dict(neurons='threshold'), or export this one with to_c or to_onnx"
        )
    if described.memory is not None:
        raise ValueError("to_nir does not take a policy with memory=True; to_onnx and to_c do")
    n_weights = sum(one.source.size * one.target.size for one in network.projections)
    if (n_weights := n_weights + sum(2 * layer.size**2 for layer in network.layers)) > _MOST_WEIGHTS:
        raise ValueError(f"As NIR's matrices, this network has {n_weights:,} weights; the limit is {_MOST_WEIGHTS:,}")
    from sb3_svpg.export.nir.graph import graph_of, nir

    nir.write(file := io.BytesIO(), graph_of(described))
    write_atomically(path, file.getvalue())
    return NIRHost(described, policy_of(model, "to_nir"))


class NIRHost:
    """A decision is ``n_steps`` steps of the graph, from potentials of 0. Further learning does not change this."""

    def __init__(self, described: Description, policy: RWTAPolicy) -> None:
        self.n_steps, self._encoding = int(described.network.dynamics.spike_steps), described.encoding
        self._encoder, self._decoder, self._masks = deepcopy((policy.encoder, policy.decoder, policy.masks))

    def encode(self, observation: Any) -> np.ndarray:
        """Evenly spaced input spikes, as (step, observation, input), for an observation or a batch of them."""
        columns = self._encoder.as_rows(self._encoder.flatten(observation)[0]).astype(np.float64)
        for part, own in self._encoding.places():
            for one in part.normalisers:
                columns[:, own] = ((columns[:, own] - one.mean) / one.spread).clip(-one.limit, one.limit)
        counts = np.floor(np.arange(self.n_steps + 1)[:, None, None] * self._encoding.rates(columns) + 0.5)
        return np.diff(counts, axis=0).astype(np.float32)

    def decode(self, outputs: Any, action_masks: Any = None) -> np.ndarray:
        """A batch of the likeliest actions, from the graph's output as (step, observation, action neuron)."""
        decoder, outputs = self._decoder, np.asarray(outputs, np.float64)
        if outputs.ndim != 3 or outputs.shape[::2] != (self.n_steps, sum(decoder.sizes)):
            wanted = f"({self.n_steps}, observations, {sum(decoder.sizes)})"
            raise ValueError(f"outputs must have shape {wanted}; got {outputs.shape}")
        if action_masks is None and (self._masks.are_expected or self._masks.key is not None):
            raise ValueError("This policy learned with action masks, so decode needs action_masks")
        if not np.isfinite(potentials := outputs.mean(0)).all():
            raise ValueError(
                f"The outputs for observation {np.argwhere(~np.isfinite(potentials))[0, 0]} are not finite"
            )
        if (allowed := self._masks.checked(action_masks, len(potentials))) is not None:
            potentials[~allowed] = -np.inf
        odds = np.exp(potentials - np.maximum.reduceat(potentials, decoder.firsts, 1).repeat(decoder.sizes, 1))
        return decoder.best(odds / np.add.reduceat(odds, decoder.firsts, 1).repeat(decoder.sizes, 1))
