"""A description's threshold circuits in NIR's standard primitives."""

from typing import Any

import numpy as np

from sb3_svpg.common.checks import missing_extra
from sb3_svpg.export.description import Description, Layer, Network

try:
    import nir
except ImportError as error:
    raise missing_extra("nir", "nir") from error

# Seconds in a step. snnTorch's importer takes this one for granted.
STEP = 1e-4
# The neurons are LIF nodes that all but do not leak, since snnTorch reads an IF node as one that leaks fast.
_TIME_CONSTANT = 1e6 * STEP


def graph_of(described: Description) -> Any:
    network = described.network
    assert network.threshold is not None
    neurons, edges = network.threshold.neurons, list[tuple[str, str]]()
    nodes = {"input": nir.Input(np.array([network.n_inputs])), "output": nir.Output(np.array([network.output.size]))}
    for layer in network.layers:
        target, bias = "output" if layer is network.output else layer.name, neurons.resting[layer.neurons]
        for source, weights in _arriving(network, layer, neurons.scales).items():
            nodes[name := f"{source}_to_{layer.name}"] = nir.Affine(weights.T.copy(), np.array(bias))
            edges, bias = [*edges, (source, name), (name, target)], np.zeros_like(bias)
        if layer is not network.output:
            ones, size = np.ones(layer.size, np.float32), layer.sizes[0]
            # A step adds STEP / τ of the current to the potential, so the threshold shrinks by as much.
            threshold = ones * np.float32(neurons.threshold * STEP / _TIME_CONSTANT)
            nodes[target] = nir.LIF(ones * _TIME_CONSTANT, ones, 0 * ones, threshold, 0 * ones)
            rivals = np.kron(np.eye(len(layer.sizes)), 1 - np.eye(size))
            # The relay changes nothing, but snnTorch 1.0 fails to import a loop of two nodes.
            nodes[relay := f"{target}_relay"] = nir.Linear(np.diag(ones))
            nodes[name := f"{target}_rivals"] = nir.Linear((-neurons.inhibition * rivals).astype(np.float32))
            edges += [(target, relay), (relay, name), (name, target)]
    return nir.NIRGraph(nodes, edges, metadata=_for_the_host(described))


def _arriving(network: Network, layer: Layer, scales: np.ndarray) -> dict[str, np.ndarray]:
    """The weights of a spike from each node that feeds a layer. All the inputs are one node."""
    matrices: dict[str, np.ndarray] = {}
    for one, scale in zip(network.projections, scales, strict=True):
        if one.target is layer and one.source.is_input:
            own = matrices.setdefault("input", np.zeros((network.n_inputs, layer.size), np.float32))
            own[one.source.neurons] = scale * one.effective()
        elif one.target is layer:
            matrices[one.source.name] = (scale * one.effective()).astype(np.float32)
    if not matrices:
        raise ValueError(f"No projection leads into the layer {layer.name!r}; see connections")
    return matrices


def _for_the_host(described: Description) -> dict[str, Any]:
    """Enough to encode and decode without this package."""
    encoding, decoding = described.encoding, described.decoding
    tables = {name: np.array(getattr(encoding, name)) for name in ("low", "scale", "is_squashed")}
    for index, part in enumerate(encoding.parts):
        for depth, one in enumerate(part.normalisers):
            tables[f"normaliser_{index}_{depth}"] = np.stack([one.mean, one.spread, 0 * one.mean + one.limit])
    if decoding.grading is not None:
        tables |= {"coarseness": np.array(decoding.grading.coarseness), "valley_depth": decoding.grading.valley_depth}  # type: ignore[dict-item]
    timing = {"dt": STEP, "n_steps": int(described.network.dynamics.spike_steps), "contrast": encoding.contrast}
    actions = {"action_sizes": np.array(decoding.sizes), "action_values": np.array(decoding.values)}
    return tables | timing | actions | {"readout": decoding.readout}
