"""Fewer synapses, and fewer bits for each (ours).

A network's parameters are always the weights that it acts with: 0 where pruned, and on a grid if they have few bits.
What the grid rounds away stays in a buffer, so that small steps of learning add up.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch as th

from sb3_svpg.common.checks import check_integer, check_known, check_number
from sb3_svpg.network.circuitry import FEEDBACK, KEPT, RESIDUAL, Circuitry
from sb3_svpg.network.layout import Path

FLOAT_BITS = 32
# The shares of a training run between which pruning goes from none to all.
_PRUNING_STARTS, _PRUNING_ENDS = 0.1, 0.6

Sparsity = float | Mapping[str, float]


def shares_by_projection(network: Circuitry, sparsity: Sparsity) -> dict[str, float]:
    names = [path.name for path in network.paths]
    shares = dict(sparsity) if isinstance(sparsity, Mapping) else dict.fromkeys(names, sparsity)
    check_known("projection in sparsity", shares, names)
    for share in shares.values() if isinstance(sparsity, Mapping) else [sparsity]:
        check_number("sparsity", share, 0, 0.9999)
    return shares


def pruning_progress(progress: float) -> float:
    """The part of the pruning that is due: quick at first, and slow as synapses grow scarce (Zhu and Gupta, 2017)."""
    return 1 - (1 - min(max((progress - _PRUNING_STARTS) / (_PRUNING_ENDS - _PRUNING_STARTS), 0), 1)) ** 3


def prune(network: Circuitry, shares: Mapping[str, float]) -> None:
    """Remove each projection's weakest synapses until this share of them is gone. None ever comes back."""
    for path, kept, n_more in _to_prune(network, shares):
        weights, candidates = network.blocks()[path.name], np.flatnonzero(kept.numpy(force=True))
        with learning(network, [path.name]):
            strengths = abs(weights.numpy(force=True).take(candidates))
            kept.view(-1)[candidates[np.argpartition(strengths, n_more - 1)[:n_more]]] = False
            network.set_kept(path.name, kept | kept.T if path.is_lateral else kept)


def is_pruned(network: Circuitry, shares: Mapping[str, float]) -> bool:
    return next(_to_prune(network, shares), None) is None


def _to_prune(network: Circuitry, shares: Mapping[str, float]) -> Iterator[tuple[Path, th.Tensor, int]]:
    """Each projection that has too many synapses, those synapses (a symmetric one once), and how many too many."""
    for path in (path for path in network.paths if shares.get(path.name)):
        if (possible := network.possible_synapses(path)) is None:
            possible = network.bias.new_ones(path.shape, dtype=th.bool)
        possible = possible.triu() if path.is_lateral else possible
        kept, n_possible = possible & getattr(network, KEPT + path.name, True), int(possible.count_nonzero())
        if (n_more := int(kept.count_nonzero()) - n_possible + round(shares[path.name] * n_possible)) > 0:
            yield path, kept, n_more


def set_bits(network: Circuitry, bits: int) -> None:
    check_integer("weight_bits, unless None,", bits, 1, 16)
    with learning(network, names := [path.name for path in network.paths]):
        network.weight_bits = bits
        for name in names:
            network.register_buffer(RESIDUAL + name, th.zeros_like(network.blocks()[name]))


@contextmanager
def learning(network: Circuitry, names: Collection[str]) -> Iterator[None]:
    """Within this, these blocks have their full precision, and may be changed freely."""
    blocks, buffers = network.blocks(), network._buffers
    for name in names:
        if (residual := buffers.get(RESIDUAL + name)) is not None:
            blocks[name].data += residual
    try:
        yield
    finally:
        for name in names:
            weights, kept, residual = blocks[name], buffers.get(KEPT + name), buffers.get(RESIDUAL + name)
            if kept is not None:
                weights.mul_(kept.view(th.uint8))
                if (twin := buffers.get(FEEDBACK + name)) is not None:
                    twin.mul_(kept.view(th.uint8))
            if residual is not None and network.weight_bits is not None:
                residual.copy_(weights)
                _round(weights, network.weight_bits)
                residual.sub_(weights)


def _round(weights: th.Tensor, bits: int) -> None:
    """Onto an even grid about 0, whose step is that of Esser et al. (2020) or less. One bit is a sign."""
    sizes = weights.abs()
    if not (largest := sizes.max().item()):
        return
    mean, highest = sizes.sum().item() / sizes.sign_().sum().item(), 2 ** (bits - 1) - 1
    if not highest:
        weights.sign_().mul_(mean)
        return
    step = min(largest / highest, 2 * mean / math.sqrt(highest))
    weights.div_(step).round_().clamp_(-highest, highest).mul_(step)


def stored_bits(network: Circuitry) -> int:
    """What the network needs to act: each synapse's weight, a pruned projection's map of them at a bit for each place,
    a map of the circuits that are unconnected, and a float for each bias and for each input that has its own gain.

    Centring folds into the biases. A number that serves a whole projection, such as its grid's step, is left out.
    """
    layout = network.layout
    total = FLOAT_BITS * (layout.n_neurons + (layout.n_inputs if network.input_gain is None else 0))
    n_pairs = math.comb(len(layout.sizes), 2) - math.comb(len(layout.output.circuits), 2)
    if network.connected.numel() and network.connected.count_nonzero() < 2 * n_pairs:
        total += n_pairs
    for path in network.paths:
        exists, n_copies = network.synapses(path), 2 if path.is_lateral else 1
        n_synapses = math.prod(path.shape) if exists is None else int(exists.count_nonzero())
        n_places = math.prod(path.shape) if hasattr(network, KEPT + path.name) else 0
        total += (n_synapses * (network.weight_bits or FLOAT_BITS) + n_places) // n_copies
    return total


def fit_buffers(network: Circuitry, state: dict[str, th.Tensor], prefix: str) -> None:
    """Before loading: loaded weights bring their own pruning, and take this network's bits."""
    for name, weights in network.blocks().items():
        if name == "bias" or (loaded := state.get(prefix + name)) is None or loaded.shape != weights.shape:
            continue
        kept, residual = state.get(prefix + KEPT + name), state.pop(prefix + RESIDUAL + name, None)
        network.set_kept(name, None if kept is None else kept.to(weights.device, copy=True))
        if network.weight_bits is None:
            continue
        if residual is None or len(loaded[loaded != 0].unique()) > max(2**network.weight_bits - 2, 2):
            exact = loaded if residual is None else loaded + residual
            state[prefix + name] = rounded = exact.clone()
            _round(rounded, network.weight_bits)
            residual = exact - rounded
        state[prefix + RESIDUAL + name] = residual
