"""The tables of C for a policy that goes on learning."""

import numpy as np

from sb3_svpg.export.c.learner import Learner, Plastic
from sb3_svpg.export.c.network import layer_ends
from sb3_svpg.export.c.text import Source, braced, floats, listed, literal
from sb3_svpg.export.description import Description
from sb3_svpg.kernels.arithmetic import random
from sb3_svpg.kernels.inputs import memory, moments, scaling
from sb3_svpg.kernels.layered import synapses
from sb3_svpg.kernels.learners import modulation, online
from sb3_svpg.kernels.neurons import circuits, grading

# The fields of ``policy_learned`` that are one number, and no array.
_SCALARS = ("n_steps", "age", "error_variance", "recent_target", "share_ended", "pace", "n_rows")


def add_learner(source: Source, policy: Description, learner: Learner) -> None:
    actor, critic = learner.actor.network, learner.critic.network
    source.flags |= {"HAS_WHOLE_ROWS": True, "SHARES": len(learner.sharing)}
    source.texts |= {"seed": learner.seed, "weight_type": "float"}
    source.texts["WIDEST"] = max(actor.n_inputs, actor.n_neurons, critic.n_neurons)
    source.constants |= {name.upper(): value for name, value in learner.rule._asdict().items()} | {
        "ACTOR_RATE": learner.rates.actor,
        "CRITIC_RATE": learner.rates.critic,
        "CRITIC_NEURONS": critic.n_neurons,
        "ERROR_LIMIT": modulation._ERROR_LIMIT,
        "TARGET_LIMIT": modulation._TARGET_LIMIT,
        "ROLLOUT": modulation._ROLLOUT,
        "LEAST_PUSH": floats(online.LEAST_PUSH),
        "LEAST_POWER": online.LEAST_POWER,
        "LEAST_RATE": floats(circuits.LEAST_RATE),
        "TRACE_FLOOR": floats(synapses.TRACE_FLOOR),
        "GOLDEN": f"{random.GOLDEN:#x}u",
        "FIRST_MULTIPLIER": f"{random.MULTIPLIERS[0]:#x}u",
        "SECOND_MULTIPLIER": f"{random.MULTIPLIERS[1]:#x}u",
        "CHOICE": random.CHOICE,
    }
    if policy.memory is not None:
        source.constants["MEMORY_REACH"] = floats(memory.REACH)
    if policy.decoding.grading is not None:
        source.constants |= {"DITHER": random.DITHER, "NORMAL_BITS": random.NORMAL_BITS, "FINEST": grading.FINEST}
        source.constants["DITHER_SPREAD"] = floats(grading.DITHER_SPREAD)
        source.array("float", "quantiles", np.split(random.NORMAL_QUANTILES, 2)[0])
    if len(learner.sharing):
        source.constants["SHARING_WIDTH"] = learner.sharing.shape[1]
        source.array("float", "sharing", learner.sharing)
    _add_statistics(source, np.flatnonzero(policy.encoding.is_squashed), learner)
    _add_shape(source, "actor", learner.actor)
    _add_shape(source, "critic", learner.critic)
    _add_learned(source, learner.learned)


def _add_statistics(source: Source, readings: np.ndarray, learner: Learner) -> None:
    source.flags |= {"ADAPTS": learner.adapts, "FOLLOWS_THE_MEAN": learner.follows_mean, "HAS_READINGS": len(readings)}
    source.constants["EPSILON"] = learner.epsilon
    if not learner.adapts:
        return
    if len(readings):
        source.constants["N_READINGS"] = len(readings)
        source.array("int", "readings", readings, "The inputs that are standardised")
    if learner.roundings is not None:
        names = "WEIGHT", "LAST_NEAR", "LAST_FAR", "PRESSURE", "N_DISTINCT", "FIRSTS", "N_FIRSTS"
        source.constants |= {name: getattr(moments, name) for name in names} | {"NEAR_SPREADS": moments.NEAR}
        source.constants |= {"PATIENCE": moments._PATIENCE, "EARLY": moments._EARLY, "DEAF": moments._DEAF}
        source.flags["HAS_HISTORY"] = source.array("double", "roundings", learner.roundings)
    if learner.group_ends is not None:
        source.constants |= {"N_GROUPS": len(learner.least_spreads), "USUAL_SPREAD": scaling.USUAL_SPREAD}
        source.flags["HAS_AUTOMATIC_GAIN"], source.constants["LEAST_SPREAD"] = True, scaling._LEAST_SPREAD
        source.array("int", "group_ends", learner.group_ends)
        source.array("double", "least_spreads", learner.least_spreads)


def _add_shape(source: Source, name: str, own: Plastic) -> None:
    network, rows, first, first_twin = own.network, [], 0, 0
    for one, stride, has_twin, exists in zip(network.projections, own.strides, own.has_twins, own.exists, strict=False):
        ends = one.source.neurons.start, one.source.size, one.target.neurons.start, one.target.size
        numbers = floats([one.gain[0], one.centre[0], stride])
        kept = "NULL" if exists is None else source.array("uint8_t", f"{name}_{one.name}_exists", exists)
        rows.append((one.source.is_input, *ends, first, first_twin if has_twin else -1, *numbers, kept))
        first, first_twin = first + one.weights.size, first_twin + one.weights.size * has_twin
    source.texts[f"{name.upper()}_SYNAPSES"] = first
    source.structs("Projection", f"{name}_projections", rows)
    hidden, layers = network.layers[:-1], source.array("int", f"{name}_layer_ends", layer_ends(network))
    sizes = len(rows), len(hidden), network.output.neurons.start, network.n_neurons, hidden[0].sizes[0] if hidden else 1
    shape = f"{name}_projections", layers, *sizes, network.threshold is not None, floats(own.strides[-1])
    source.add(f"Shape {name}_shape", listed(shape))


def _add_learned(source: Source, learned: np.ndarray) -> None:
    fields, values = [], [f"    {braced(f'{word:#x}u' for word in learned['fingerprint'])},"]
    for name in (learned.dtype.names or ())[1:]:
        own, kind = learned[name], "double" if learned[name].dtype == np.float64 else "float"
        if name in _SCALARS:
            fields.append(f"    {kind} {name};")
            values.append(f"    /* {name} */ {literal(own[0])},")
        else:
            fields.append(f"    {kind} {name}[{len(own)}];")
            values.append(f"    /* {name} */ {{\n{listed(own, 8)}\n    }},")
    source.texts["learned_fields"] = "\n".join(fields)
    source.add(f"{source.name}_learned exported", "\n".join(values))
