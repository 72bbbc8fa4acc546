"""The tables of C for a policy that goes on learning."""

import math
import zlib

import numpy as np

from sb3_svpg.algorithms.online import settings
from sb3_svpg.algorithms.online.online_svpg import OnlineSVPG
from sb3_svpg.algorithms.online.stepper import strides_of
from sb3_svpg.export.c import record
from sb3_svpg.export.c.network import layer_ends
from sb3_svpg.export.c.source import Source, floats, listed, literal, word
from sb3_svpg.export.describing import describe_network
from sb3_svpg.export.description import Description
from sb3_svpg.kernels.arithmetic import random
from sb3_svpg.kernels.inputs import memory, moments, scaling
from sb3_svpg.kernels.layered import synapses
from sb3_svpg.kernels.learners import gauge, modulation, online, smoothing
from sb3_svpg.kernels.neurons import circuits, grading
from sb3_svpg.network.network import RWTANetwork

# No learning leads to a potential of 2 to this power, so one that large shows damage.
_POTENTIAL_BITS = 40


def add_learner(source: Source, policy: Description, model: OnlineSVPG) -> list[str]:
    """Return the templates that run it."""
    if (curiosity := model._curious(model._state.n_envs)) is not None and curiosity.weight:
        raise ValueError(
            "This model has found no reward yet, and lives on an exploration bonus that a device does not have. Let it "
            "learn until it finds reward, or set model.exploration = False to go on from the reward alone"
        )
    networks, rates = record.networks_of(model), settings.rates_of(model)
    source.flags["HAS_WHOLE_ROWS"] = True
    source.texts |= {"seed": int(model._state.course["seed"][0]), "weight_type": "float"}
    source.constants |= {name.upper(): value for name, value in settings.rule_of(model)._asdict().items()} | {
        "ACTOR_RATE": rates.actor,
        "CRITIC_RATE": rates.critic,
        "CRITIC_NEURONS": networks["critic"].layout.n_neurons,
        "ERROR_LIMIT": modulation._ERROR_LIMIT,
        "TARGET_LIMIT": modulation._TARGET_LIMIT,
        "ROLLOUT": modulation._ROLLOUT,
        "SETTLED": modulation._SETTLED,
        "WAIT": modulation.WAIT,
        "LEAST_PACE": modulation.LEAST_PACE,
        "LEAST_PUSH": floats(online.LEAST_PUSH),
        "LEAST_POWER": online.LEAST_POWER,
        "LEAST_RATE": floats(circuits.LEAST_RATE),
        "TRACE_FLOOR": floats(synapses.TRACE_FLOOR),
        "POTENTIAL_BITS": _POTENTIAL_BITS,
        "GOLDEN": word(random.GOLDEN),
        "FIRST_MULTIPLIER": word(random.MULTIPLIERS[0]),
        "SECOND_MULTIPLIER": word(random.MULTIPLIERS[1]),
        "CHOICE": random.CHOICE,
    }
    if policy.memory is not None:
        source.constants["MEMORY_REACH"] = memory.REACH
    if policy.decoding.grading is not None:
        source.constants |= {"DITHER": random.DITHER, "NORMAL_BITS": random.NORMAL_BITS, "FINEST": grading.FINEST}
        source.constants |= {name: floats(getattr(grading, name)) for name in ("SHORT_DEPTH", "LONG_DEPTH")}
        source.constants |= {"DITHER_SPREAD": floats(grading.DITHER_SPREAD), "SHORT_SHARE": modulation.SHORT_SHARE}
        source.array("float", "quantiles", np.split(random.NORMAL_QUANTILES, 2)[0])
    if len(sharing := model.policy.plasticity.sharing_table(2)):
        source.flags["SHARES"], source.constants["SHARING_WIDTH"] = True, sharing.shape[1]
        source.array("float", "sharing", sharing)
    n_inputs, n_actions = policy.encoding.n_inputs, len(policy.decoding.sizes)
    source.keep("double", coarseness_traces=n_actions)
    if model.use_sde:
        source.flags["EXPLORES_SMOOTHLY"] = source.array("float", "exported_noise", model._state.noise[0])
        source.constants |= {"NOISE_SPREAD": floats(smoothing.SPREAD), "NOISE_KEPT": floats(smoothing.KEPT)}
        source.keep("float", noise=n_actions)
    source.keep(source.texts["value_type"], values=n_inputs, next_values=n_inputs)
    source.keep("int", turn=0, is_running=0, has_ended=0, winners=n_actions)
    source.keep("float", inputs=n_inputs, next_inputs=n_inputs)
    widest = max(n_inputs, *(one.layout.n_neurons for one in networks.values()))
    source.keep("float", sent=widest, changes=widest, gains=widest, steps=widest)
    for (name, network), strides in zip(networks.items(), strides_of(model.policy, model.hidden_credit), strict=True):
        _add_shape(source, name, network, strides)
    _add_gauge(source, model)
    _add_record(source, record.learned_of(model))
    source.constants["EPSILON"] = model.policy.encoder.epsilon
    adapting = [] if "encoder" in model.policy.frozen else _add_statistics(source, model)
    return ["products.c", "decoding.c", *adapting, "modulation.c", "gauge.c", "plasticity.c", "record.c", "learning.c"]


def _add_statistics(source: Source, model: OnlineSVPG) -> list[str]:
    encoding, conditioning = model.policy.input_views()
    source.flags |= {"ADAPTS": True, "FOLLOWS_THE_MEAN": conditioning.follows_mean}
    source.constants["SMALL_SHARE"] = scaling.SMALL_SHARE
    if len(encoding.squashed):
        source.flags["HAS_READINGS"], source.constants["N_READINGS"] = True, len(encoding.squashed)
        source.array("int", "readings", encoding.squashed, "The inputs that are standardised")
    if len(encoding.history):
        names = "WEIGHT", "LAST_NEAR", "LAST_FAR", "PRESSURE", "N_DISTINCT", "FIRSTS", "N_FIRSTS", "EARLY", "YOUTH"
        source.constants |= {name: getattr(moments, name) for name in names} | {"NEAR_SPREADS": moments.NEAR}
        source.constants |= {"PATIENCE": moments._PATIENCE, "DEAF": moments._DEAF}
        source.flags["HAS_HISTORY"] = source.array("double", "roundings", record.device_roundings(model))
    if len(conditioning.gains):
        source.constants |= {"N_GROUPS": len(conditioning.least_spreads), "USUAL_SPREAD": scaling.USUAL_SPREAD}
        source.flags["HAS_AUTOMATIC_GAIN"], source.constants["LEAST_SPREAD"] = True, scaling._LEAST_SPREAD
        source.constants["SILENT_SPREAD"] = scaling._SILENT_SPREAD
        source.array("int", "group_ends", conditioning.groups)
        source.array("double", "least_spreads", conditioning.least_spreads)
    return ["statistics.c"]


def _add_gauge(source: Source, model: OnlineSVPG) -> None:
    own = record.gauge_of(model)[0].tolist()[gauge.GAUGE.names.index("n_paid") :]  # type: ignore[union-attr]
    source.array("double", "exported_gauge", own)
    source.keep("double", gauge=len(own))
    names = "WILD", "_PEAK_LASTS", "_STRETCH", "_FEWEST_PAID", "_LONGEST_EPISODE", "_FALL"
    source.constants |= {name.strip("_"): getattr(gauge, name) for name in names} | {"LOG_FALL": math.log(gauge._FALL)}


def _add_shape(source: Source, name: str, live: RWTANetwork, strides: np.ndarray) -> None:
    """:param strides: of each projection, and then of the biases."""
    network, rows, first, first_twin = describe_network(live), [], 0, 0
    for one, path, stride in zip(network.projections, live.paths, strides, strict=False):
        has_twin, exists = path.name in live.feedback_blocks(), live.synapses(path)
        ends = one.source.neurons.start, one.source.size, one.target.neurons.start, one.target.size
        numbers = floats([one.gain[0], one.centre[0], stride])
        kept = "NULL" if exists is None else source.array("uint8_t", f"{name}_{one.name}_exists", exists.numpy())
        rows.append((one.source.is_input, *ends, first, first_twin if has_twin else -1, *numbers, kept))
        first, first_twin = first + one.weights.size, first_twin + one.weights.size * has_twin
    by_neuron = "rates" if name == "actor" else "critic_rates", f"{name}_neurons", f"{name}_reaches"
    source.keep("float", **{f"{name}_synapses": first}, **dict.fromkeys(by_neuron, network.n_neurons))
    source.structs("Projection", f"{name}_projections", rows)
    hidden, layers = network.layers[:-1], source.array("int", f"{name}_layer_ends", layer_ends(network))
    sizes = len(rows), len(hidden), network.output.neurons.start, network.n_neurons, hidden[0].sizes[0] if hidden else 1
    shape = f"{name}_projections", layers, *sizes, network.threshold is not None, floats(strides[-1])
    source.add(f"Shape {name}_shape", listed(shape), 4 * len(shape))


def _add_record(source: Source, learned: np.ndarray) -> None:
    record.check_numbers(learned, "this model")
    fields, values = [("uint32_t", "fingerprint", 2)], [f"    {{{', '.join(map(word, learned['fingerprint']))}}},"]
    for name in (learned.dtype.names or ())[1:]:
        own, is_scalar = learned[name], name in (*record.COURSE, "n_rows")
        fields.append(("double" if own.itemsize == 8 else "float", name, 0 if is_scalar else len(own)))
        values.append(f"    /* {name} */ " + (f"{literal(own[0])}," if is_scalar else f"{{\n{listed(own, 8)}\n    }},"))
    source.texts |= {"learned": fields, "record_size": record.SEAL.size + learned.nbytes}
    source.add(f"{source.name}_learned exported", "\n".join(values), learned.nbytes)
    spans, rows = record.spans_of(learned), []
    for name, places, is_signed, most in spans:
        size, offset = learned[name].itemsize, learned.dtype.fields[name][1]  # type: ignore[index]
        highest = word(np.array([most], f"<f{size}").view("<u4")[-1])
        rows.append((offset + size * places.start, len(places), size * places.step, size == 8, is_signed, highest))
    source.structs("Span", "learned_spans", rows)
    source.constants |= {"N_SPANS": len(spans), "N_SMALL_SPANS": [one.name for one in spans].index("actor_weights")}
    marks = {"SEALED": record.SEALED, "SHAPE_ONLY": record.SHAPE_ONLY, "ORIGIN": record.origin_of(learned)}
    source.constants |= {name: word(value) for name, value in marks.items()}
    remainders = [zlib.crc32(bytes([16 * nibble]), 0xFFFFFFFF) ^ 0xFFFFFFFF for nibble in range(16)]
    source.add("uint32_t crc_remainders[16]", listed(map(word, remainders)), 64, "Of CRC-32, for each four bits")
