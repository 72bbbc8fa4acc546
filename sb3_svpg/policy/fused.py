"""One decision in one compiled call. On a small network, the Python around the arithmetic costs far more than it."""

from collections.abc import Iterable
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import torch as th
from torch import nn

from sb3_svpg.kernels import single
from sb3_svpg.kernels.held import bound
from sb3_svpg.network.activity import Activity
from sb3_svpg.network.compiled import compiled
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.single import is_one_pass
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.observations import ObservationEncoder

_address, _is_contiguous = th.Tensor.data_ptr, th.Tensor.is_contiguous
_options = itemgetter("way", "use_kernels", "input_gain", "input_contrast")


class Watch:
    """Notices when a kernel's views of these modules are out of date. Changes in place need no notice."""

    def __init__(self, networks: list[RWTANetwork], others: Iterable[nn.Module | None]) -> None:
        self.states = [vars(network) for network in networks]
        self.weights: list[Any] = [weight for network in networks for weight in network.blocks().values()]
        modules = [module for module in (*networks, *others) if module is not None]
        self.tensors = [table.values() for module in modules for table in (module._parameters, module._buffers)]
        # While these last, nothing new can take the place in memory of something old.
        self._kept = [*chain(*self.tensors), *(weight.data for weight in self.weights)]
        self._seen = self._look()

    def is_fresh(self) -> bool:
        return self._look() == self._seen

    def _look(self) -> list[Any]:
        places = map(_address, self.weights), map(_is_contiguous, self.weights)
        return [*map(id, chain(*self.tensors)), *places[0], *places[1], *map(_options, self.states)]


def readout(decoder: ActionDecoder) -> single.Readout | None:
    """None if a float64 cannot hold every action value."""
    values, ends = decoder.values.astype(np.float64), np.cumsum([0, *decoder.sizes], dtype=np.int64)
    is_whole = decoder.values.dtype.kind != "f"
    if is_whole and abs(values).max() >= 2**53:
        return None
    if (grading := decoder.grading) is None:
        return single.Readout(values, ends, np.empty(0), np.empty(0), np.empty(1), is_whole)
    return single.Readout(values, ends, grading.widths(), decoder.spacing, grading.valley_depth.numpy(), is_whole)


class FusedDecision:
    """It gives the same bits as a batch does. ``suits`` says whether it can serve this policy at all."""

    def __init__(self, encoder: ObservationEncoder, network: RWTANetwork, decoder: ActionDecoder) -> None:
        self.watch, self.encoder, self.decoder = Watch([network], [encoder, decoder.grading]), encoder, decoder
        self.network, self.suits = network, False
        self.compiled, own = compiled(network) if is_one_pass(network) else None, readout(decoder)
        if self.compiled is None or own is None or not self.compiled.backend.is_fused:
            return
        self.suits, self.n_hidden = True, network.layout.n_hidden
        self.shape, self.action_shape, self.n_circuits = (1, encoder.n_inputs), (1, *decoder.shape), len(decoder.sizes)
        self.rate_shape, self.room = (1, network.layout.n_neurons), len(self.compiled.net.terms)
        decider = single.Decider(encoder.encoding(), self.compiled.net, own)
        self.call = bound(single.decide, decider, np.empty(self.shape), 0, self._results(), np.empty(self.room))

    def serves(self, modules: dict[str, Any]) -> bool:
        """Whether it is up to date for a policy with these parts."""
        return modules["network"] is self.network and modules["encoder"] is self.encoder and self.watch.is_fresh()

    def decide(self, values: np.ndarray, keys: np.ndarray, deterministic: bool) -> tuple[np.ndarray, Activity]:
        results, actions, decoder = self._results(), np.empty(self.room), self.decoder
        rows = np.ascontiguousarray(values, np.float64)
        if self.call(rows, -1 if deterministic else keys.item(), results, actions):
            self.encoder.warn_of_clipping(values)
        activity = Activity(results[0], keys, results[1], results[2])
        if deterministic and decoder.readout == "mean":
            return decoder.best(activity.rates[:, self.n_hidden :]), activity
        return actions[: self.n_circuits].astype(decoder.values.dtype).reshape(self.action_shape), activity

    def _results(self) -> tuple[np.ndarray, ...]:
        rates = np.empty(self.shape, np.float32), np.empty(self.rate_shape, np.float32)
        return *rates, np.empty((1, self.n_circuits), np.int64)
