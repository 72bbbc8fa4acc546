"""The tables of C for a network that does not learn."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.export.c.source import Source, floats
from sb3_svpg.export.description import Network, Projection

_SPIKES = {
    "settling": "upward",
    "spike_timing": "even",
    "window": "rectangle",
    "window_length": None,
    "firing_rate": 1,
}
_MOST_STEPS, _MOST_INTEGER_BITS, _MOST_FRACTION_BITS = 32_767, 8, 24
# The share of a projection's largest gain by which rounding may change any of its gains.
_GAIN_TOLERANCE = 0.005
# A listed weight takes longer than one of a whole row, so it pays only where a good part is gone.
_DENSEST_LISTED = 0.6


class _Synapses(NamedTuple):
    """A unit of a source's activity adds its gain x its row of weights."""

    projection: Projection
    gains: np.ndarray
    weights: np.ndarray


def add_shape(source: Source, network: Network) -> None:
    if not network.projections:
        raise ValueError("to_c needs a network with synapses, and this one's connections leave none")
    hidden = network.layers[:-1]
    source.flags["HAS_THRESHOLD"] = network.threshold is not None
    source.constants |= {
        "N_NEURONS": network.n_neurons,
        "N_HIDDEN": network.output.neurons.start,
        "CIRCUIT_SIZE": hidden[0].sizes[0] if hidden else 1,
    }
    if network.threshold is not None and not source.flags["ON_SPIKES"]:
        own = network.threshold
        source.constants |= {"INHIBITION": floats(own.inhibition), "HIGHEST_RATE": floats(own.highest_rate)}


def layer_ends(network: Network) -> list[int]:
    return [0, *(layer.neurons.stop for layer in network.layers)]


def add_network(source: Source, network: Network) -> list[str]:
    """Return the templates that run it."""
    source.keep(
        "uint16_t" if source.flags["IN_INTEGERS"] else "float", inputs=network.n_inputs, odds=max(network.sizes)
    )
    return [
        "synapses.c",
        *(_add_spikes if source.flags["ON_SPIKES"] else _add_rates)(source, network),
        "decoding.c",
        "deciding.c",
    ]


def _add_rates(source: Source, network: Network) -> list[str]:
    source.array("float", "resting", network.resting, "Each neuron's potential while nothing fires")
    projections = list(network.projections)
    if (schedule := network.schedule) is None:
        source.flags["PASSES_UP"], source.constants["N_HIDDEN_LAYERS"] = True, len(network.layers) - 1
        source.keep("float", sent=max((one.source.size for one in projections if one.windows is None), default=1))
        source.array("int", "layer_ends", layer_ends(network))
        _add_projections(source, [_synapses(one) for one in projections], "rates")
        return ["products.c", "upward.c"]
    source.flags["WATCHES_EVERY_NEURON"] = schedule.every_neuron
    source.keep("float", rates=network.n_neurons, fresh=network.n_neurons, outputs=network.output.size)
    source.constants |= {
        "N_CIRCUITS": len(network.sizes),
        "N_TURNS": len(schedule.turns) - 1,
        "MAX_ITERATIONS": schedule.max_iterations,
        "TOLERANCE": floats(schedule.tolerance),
    }
    source.array("int", "circuit_ends", np.cumsum([0, *network.sizes]))
    source.array("int", "turns", schedule.turns, "The first circuit of each turn, and then their number")
    projections += [_reversed(one) for one in projections if not (one.source.is_input or one.source is one.target)]
    _add_projections(source, [_synapses(one) for one in projections])
    return ["settling.c"]


def _reversed(one: Projection) -> Projection:
    """Hidden neurons all have one gain."""
    gain = np.full(one.target.size, one.gain[0])
    return replace(one, name=f"{one.name}_back", source=one.target, target=one.source, weights=one.weights.T, gain=gain)


def _synapses(one: Projection, scale: float = 1.0) -> _Synapses:
    step, weights = (1.0, one.weights) if one.bits is None else one.grid
    return _Synapses(one, one.gain.astype(np.float64) * step * scale, weights)


def _add_spikes(source: Source, network: Network) -> list[str]:
    dynamics, threshold, in_integers = network.dynamics, network.threshold, source.flags["IN_INTEGERS"]
    for name, needed in _SPIKES.items():
        if (value := getattr(dynamics, name)) != needed:
            other = "leave integers out" if in_integers else "call set_dynamics(coding='rate')"
            raise ValueError(f"On spikes, to_c needs {name}={needed!r}; got {value!r}. Change that, or {other}")
    if dynamics.spike_steps > _MOST_STEPS:
        raise ValueError(f"to_c takes spike_steps up to {_MOST_STEPS:,}; got {dynamics.spike_steps:,}")
    if in_integers and not 0 < (bits := network.projections[0].bits or 0) <= _MOST_INTEGER_BITS:
        raise ValueError(
            f"integers=True needs weight_bits of at most {_MOST_INTEGER_BITS}; got {bits or None}. Train with that "
            "option, or call model.compress(weight_bits=8)"
        )
    resting, scales, levels = network.resting, [1.0] * len(network.projections), {}
    if threshold is not None:
        resting, scales = threshold.neurons.resting, threshold.neurons.scales.tolist()
        levels = {"INHIBITION": threshold.neurons.inhibition, "THRESHOLD": threshold.neurons.threshold}
    elif dynamics.decision_margin is not None:
        source.flags["HAS_MARGIN"], levels = True, {"MARGIN": dynamics.decision_margin}
    synapses = [_synapses(one, scale) for one, scale in zip(network.projections, scales, strict=True)]
    source.constants["N_STEPS"] = dynamics.spike_steps
    if in_integers:
        bits = source.constants["FRACTION_BITS"] = _fraction_bits(network, synapses, resting, levels)
        source.constants |= {name: round(min(level * 2**bits, 2**31 - 1)) for name, level in levels.items()}
        synapses = [own._replace(gains=np.rint(own.gains * 2**bits)) for own in synapses]
        resting = np.rint(resting.astype(np.float64) * 2**bits)
    else:
        source.constants |= {name: floats(level) for name, level in levels.items()}
    source.array(source.texts["number"], "resting", resting, "What each neuron gains on every step")
    source.keep("uint16_t", counts=network.n_neurons)
    _add_projections(source, synapses)
    return ["spikes.c"]


def _fraction_bits(network: Network, synapses: list[_Synapses], resting: np.ndarray, levels: dict[str, float]) -> int:
    """As many as leave no input a way to overflow a potential, or the difference of two."""
    reach = abs(resting).astype(np.float64) + levels.get("INHIBITION", 0) * max(network.sizes)
    for one, gains, weights in synapses:
        # A convolution's sources differ from place to place, so each counts with the largest gain.
        sums = abs(gains) @ abs(weights) if one.windows is None else abs(gains).max() * abs(weights).sum(0)
        reach[one.target.neurons] += np.resize(sums, one.target.size)
    widest = max(reach.max() * network.dynamics.spike_steps, levels.get("THRESHOLD", 0), 1)
    # The spare hundredth is for the rounding of the gains.
    bits = min(math.floor(math.log2(2**30 / (1.01 * widest))), _MOST_FRACTION_BITS)
    for one, gains, weights in synapses:
        if bits < 0 or (weights.any() and _GAIN_TOLERANCE * abs(gains).max() * 2**bits < 0.5):
            raise ValueError(
                f"With spike_steps={network.dynamics.spike_steps}, 32-bit potentials leave too few bits for the "
                f"weights of {one.name}. Use fewer steps or fewer weight_bits, or leave integers out"
            )
    return bits


def _add_projections(source: Source, synapses: list[_Synapses], targets: str = "potentials") -> None:
    """:param targets: the array of the state that they add to."""
    bits, windows = synapses[0].projection.bits, [own.projection.windows for own in synapses if own.projection.windows]
    kind = "float" if bits is None else f"int{8 if bits <= 8 else 16}_t"
    are_listed = [np.count_nonzero(own.weights) < _DENSEST_LISTED * own.weights.size for own in synapses]
    is_small = all(math.prod(own.padded) <= 2**16 for own in windows)
    source.texts |= {"weight_type": kind, "cell_type": "uint16_t" if is_small else "uint32_t"}
    source.flags |= {"IS_PRUNED": any(are_listed), "HAS_CONVOLUTIONS": bool(windows)}
    source.flags["HAS_WHOLE_ROWS"] = any(
        not (own or one.projection.windows) for own, one in zip(are_listed, synapses, strict=True)
    )
    source.constants["N_PROJECTIONS"], rows = len(synapses), []
    for (one, gains, weights), is_listed in zip(synapses, are_listed, strict=True):
        has_own_gains = bool((gains != gains[0]).any())
        own = gains if has_own_gains else gains[:1]
        row: list[Any] = [one.source.is_input, one.source.neurons.start, one.source.size]
        row += [one.target.neurons.start, weights.shape[1]]
        row += [source.array(source.texts["number"], f"{one.name}_gains", own)]
        row += [has_own_gains]
        if is_listed:
            row += _add_pruned(source, kind, one, weights)
        else:
            row += [source.array(kind, f"{one.name}_weights", weights), *["NULL", "NULL"] * any(are_listed)]
        rows.append([*row, *([_add_windows(source, one)] if windows else [])])
    source.structs("Projection", "projections", rows)
    # A packed row is filled up with zeros, which may be added beyond the last neuron.
    source.keep(
        source.texts["number"], **{targets: source.constants["N_NEURONS"] + 3 * ("HAS_PACKED_ROWS" in source.flags)}
    )


def _entries(row: np.ndarray, widest_gap: int) -> tuple[np.ndarray, np.ndarray]:
    """A row's nonzero weights, and the targets skipped before each. A weight of 0 bridges a gap that is too wide."""
    targets = np.flatnonzero(row)
    n_bridges, rests = np.divmod(np.diff(targets, prepend=-1) - 1, widest_gap + 1)
    places, count = (n_bridges + 1).cumsum() - 1, len(targets) + n_bridges.sum()
    weights, gaps = np.zeros(count, row.dtype), np.full(count, widest_gap)
    weights[places], gaps[places] = row[targets], rests
    return weights, gaps


def _packed(row: np.ndarray) -> np.ndarray:
    weights, gaps = (np.pad(own, (0, -len(own) % 4)).reshape(-1, 4) for own in _entries(row, 3))
    return (
        np.column_stack([gaps @ [1, 4, 16, 64], 16 * weights[:, ::2] + weights[:, 1::2] % 16]).astype(np.int8).ravel()
    )


def _add_pruned(source: Source, kind: str, one: Projection, weights: np.ndarray) -> list[str]:
    """Listed or packed, whichever is smaller."""
    rows, gaps = zip(*(_entries(row, 255) for row in weights), strict=True)
    packed = tuple(map(_packed, weights)) if one.bits is not None and one.bits <= 4 else None
    if packed is not None and sum(map(len, packed)) < 2 * sum(map(len, rows)):
        source.flags["HAS_PACKED_ROWS"], rows, own_gaps = True, packed, "NULL"
    else:
        own_gaps = source.array("uint8_t", f"{one.name}_gaps", np.concatenate(gaps))
    starts = source.array("uint32_t", f"{one.name}_starts", np.cumsum([0, *map(len, rows)]))
    return [source.array(kind, f"{one.name}_weights", np.concatenate(rows)), starts, own_gaps]


def _add_windows(source: Source, one: Projection) -> str:
    if (own := one.windows) is None:
        return "NULL"
    cells = source.array(source.texts["cell_type"], f"{one.name}_cells", own.places)
    name, sides = f"{one.name}_windows", (*own.padded[1:], *own.size[:2], own.stride, *own.grid)
    source.structs("Windows", name, [(*sides, cells)])
    return name
