"""The tables of C that lead from an observation to the inputs, and from the action circuits to an action."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sb3_svpg.export.c.source import Source, as_comment, floats
from sb3_svpg.export.description import Description, Encoding, Memory, Part
from sb3_svpg.kernels.inputs.memory import FIRST_CHANNEL, IS_RUNNING

# 1.0 in fixed point, and a rate of 1.
FIXED_ONE, FULL_RATE = 2**16, 2**15
_LARGEST_FLOAT = float(np.finfo(np.float32).max)


def add_observation(source: Source, policy: Description) -> None:
    encoding = policy.encoding
    by_key = {part.key: part for part in encoding.parts}
    # The parts keep the order in which the weights learned them, but convolutions do not move pictures to the front.
    has_convolutions = any(one.windows for one in policy.network.projections)
    ordered = [by_key[key] for key in (has_convolutions and encoding.keys) or by_key]
    firsts = dict(zip(ordered, np.cumsum([0, *(part.size for part in ordered)]).tolist(), strict=False))
    fields: list[tuple[int, ...]] = []
    for part in encoding.parts:
        if part.counts is None or part.start is None:
            fields.append((firsts[part], part.size, 0, 0))
            continue
        limit = FULL_RATE - 1 if source.flags["IN_INTEGERS"] else 2**24
        _check_size(f"the choice {part.key!r}", [part.start, part.start + part.counts - 1], limit)
        fields += [(firsts[part] + i, 0, part.counts[i], part.start[i]) for i in range(part.size)]
    source.structs("Field", "fields", fields)
    source.texts["layout"] = "\n".join(
        [f" *     from {firsts[part]}: {as_comment(part.key)}, of shape {part.shape}" for part in ordered]
        + [f" * The action has shape {policy.decoding.shape}."]
    )
    source.texts["OBSERVATION_SIZE"] = sum(part.size for part in ordered)
    source.constants |= {"N_FIELDS": len(fields), "N_INPUTS": encoding.n_inputs}
    source.flags["HAS_CONTRAST"] = encoding.contrast != 1
    if policy.masks is not None and policy.masks.places is not None:
        places = firsts[by_key[policy.masks.key]] + policy.masks.places
        source.flags["OBSERVES_ITS_MASK"] = source.array("int", "mask_places", places, "Of the flags in an observation")
    (_add_integer_scaling if source.flags["IN_INTEGERS"] else _add_float_scaling)(source, encoding)
    if policy.memory is not None:
        _add_memory(source, policy.memory)


def add_action(source: Source, policy: Description) -> None:
    decoding, in_integers = policy.decoding, source.flags["IN_INTEGERS"]
    values, is_whole = decoding.values.astype(np.float64), decoding.values.dtype.kind != "f"
    one = FIXED_ONE if in_integers and not is_whole else 1
    if in_integers or is_whole:
        _check_size("the action", values, (2**31 - 1) // one if in_integers else 2**24)
    source.constants |= {"N_ACTIONS": len(decoding.sizes), "N_ACTION_NEURONS": len(values)}
    source.texts["OUTPUT_ONE"] = one
    source.flags |= {
        "TAKES_MASKS": decoding.takes_masks,
        "EXPECTS_MASKS": policy.masks is not None and policy.masks.key is None,
        "TAKES_THE_WINNER": decoding.readout == "winner",
        "IS_GRADED": decoding.grading is not None,
        "IS_WHOLE": is_whole,
    }
    source.array("int", "action_ends", decoding.ends, "The first neuron of each action circuit, and then their number")
    kind = source.texts["number"]
    source.array(kind, "action_values", np.rint(values * one) if in_integers else values)
    if (grading := decoding.grading) is not None:
        widths, depth = grading.coarseness, grading.valley_depth
        if not source.flags["LEARNS"]:
            source.array(kind, "coarseness", np.ceil(widths * FIXED_ONE) if in_integers else widths)
        source.constants["VALLEY_DEPTH"] = round(depth) if in_integers else floats(depth)


def _check_size(name: str, values: Any, limit: int) -> None:
    if (largest := np.abs(np.asarray(values, np.float64)).max()) > limit:
        raise ValueError(f"to_c cannot hold {name}: it reaches {largest:g}, and the limit is {limit:,}. Rescale it")


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As floats, and what those lack. That may be all of a small spread."""
    return floats(values), floats(values - floats(values))


def _add_runs(source: Source, columns: Sequence[Any]) -> None:
    """Neighbours that are scaled alike share an entry."""
    rows = list(zip(*columns, strict=True))
    ends = [stop for stop in range(1, len(rows) + 1) if stop == len(rows) or rows[stop] != rows[stop - 1]]
    field_bytes = 6 if source.flags["IN_INTEGERS"] else 4
    source.structs("Scaling", "scalings", [(stop, *rows[stop - 1]) for stop in ends], field_bytes)


def _add_float_scaling(source: Source, encoding: Encoding) -> None:
    # A policy that learns keeps the statistics of its squashed inputs in its state.
    is_fixed = ~(encoding.is_squashed & source.flags["LEARNS"])
    scale = np.minimum(encoding.scale * is_fixed, _LARGEST_FLOAT)
    _add_runs(source, [encoding.is_squashed, *_split(encoding.low * is_fixed), floats(scale)])
    source.constants |= {"FULL_RATE": floats(1), "CONTRAST": floats(encoding.contrast)}
    rows: list[tuple[Any, ...]] = []
    for part, own in encoding.places():
        for one in part.normalisers:
            limits = floats(np.full(part.size, min(one.limit, _LARGEST_FLOAT)))
            rows += zip(range(own.start, own.stop), *_split(one.mean), floats(1 / one.spread), limits, strict=True)
    if rows:
        source.flags["NORMALISES"], source.constants["N_NORMALISERS"] = True, len(rows)
        source.structs("Normaliser", "normalisers", rows)


def _input_unit(parts: Sequence[Part]) -> int:
    """What 1.0 is in an observation of integers."""
    if all(part.dtype == np.uint8 for part in parts):
        return 1
    return 255 if all(part.is_unit_picture for part in parts) else FIXED_ONE


def _add_integer_scaling(source: Source, encoding: Encoding) -> None:
    one = _input_unit(encoding.parts)
    source.texts |= {"INPUT_ONE": one, "input_type": "int32_t" if one == FIXED_ONE else "uint8_t"}
    source.constants |= {"FULL_RATE": FULL_RATE, "CONTRAST": round(min(encoding.contrast, 2**15) * FIXED_ONE)}
    low, scale, is_squashed = encoding.low.copy(), encoding.scale.copy(), encoding.is_squashed
    # Beyond these limits a rate no longer changes. A sigmoid's level is in bits, of which 16 reach its ends.
    reach = np.divide(np.where(is_squashed, 16 * math.log(2), 1), scale, out=np.zeros_like(scale), where=scale > 0)
    least, most = low - reach * is_squashed, low + reach
    for part, own in encoding.places():
        # A normaliser is a change of unit, and a narrowing of the limits.
        for outer in reversed(part.normalisers):
            for limits in (least, most):
                limits[own] = outer.mean + outer.spread * limits[own].clip(-outer.limit, outer.limit)
            low[own], scale[own] = outer.mean + outer.spread * low[own], scale[own] / outer.spread
        if one == FIXED_ONE:
            ends = np.where(is_squashed[own], low[own], [least[own], most[own]])
            _check_size(f"{part.key!r} in fixed point", ends, FULL_RATE - 1)
            if scale[own].max() > FIXED_ONE / 16:
                raise ValueError(f"{part.key!r} varies too little for fixed point with steps of 1/65536. Rescale it")
    least, most = (ends.clip(-(2**31) + 1, 2**31 - 1) for ends in (np.floor(least * one), np.ceil(most * one)))
    slope = np.minimum(scale / one * np.where(is_squashed, FIXED_ONE / math.log(2), FULL_RATE), 2**24)
    offset = slope * (least - low * one) + 16 * FIXED_ONE * is_squashed + 0.5
    numbers = least, most, offset * 2**32, slope * 2**32
    _add_runs(source, [is_squashed, *(np.rint(own).astype(np.int64) for own in numbers)])
    source.array("uint16_t", "halvings", np.rint(FULL_RATE * 0.5 ** (np.arange(65) / 64)), "2^(-i / 64), as rates")


def _add_memory(source: Source, memory: Memory) -> None:
    source.flags |= {"HAS_MEMORY": True, "CHOOSES": memory.action.counts is not None}
    source.constants |= {
        "MEMORY_SIZE": memory.size,
        "IS_RUNNING": IS_RUNNING,
        "FIRST_CHANNEL": FIRST_CHANNEL,
        "N_OBSERVED": len(memory.taps),
        "N_CHANNELS": memory.n_channels,
        "N_TRACES": len(memory.traces),
    }
    source.keep(kind := source.texts["value_type"], memory=memory.size)
    dtype = np.dtype(np.float64 if kind == "double" else np.float32)

    def add(struct: str, name: str, table: np.ndarray, places: Sequence[str], numbers: Sequence[str]) -> None:
        limited = (table[own].clip(-_LARGEST_FLOAT, _LARGEST_FLOAT).astype(dtype) for own in numbers)
        source.structs(struct, name, list(zip(*(table[own] for own in places), *limited, strict=True)), dtype.itemsize)

    for name, taps in (("taps", memory.taps), ("action_taps", memory.action_taps)):
        add("Tap", name, taps, ["channel", *["entry"] * source.flags["LEARNS"]], ("weight", "low", "high"))
    add("Trace", "traces", memory.traces, ("origin", "source"), ("start", "shown", "keep", "take"))
