"""A policy as C99 for a microcontroller."""

import os
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from sb3_svpg.common.checks import check_choice, check_integer
from sb3_svpg.common.saving import write_atomically
from sb3_svpg.export.c.learning import add_learner
from sb3_svpg.export.c.names import check_name
from sb3_svpg.export.c.network import add_network, add_shape
from sb3_svpg.export.c.record import check_learner, learned_views
from sb3_svpg.export.c.source import Source, floats
from sb3_svpg.export.c.spaces import add_action, add_observation
from sb3_svpg.export.describing import describe_for_export, policy_of
from sb3_svpg.export.description import Description
from sb3_svpg.kernels.arithmetic.exponential import LOWEST_EXPONENT

# In the first line of every file that we write.
_MARK = b"written by sb3-svpg"
# Bytes that cover the code with its libraries, and the stack, of any policy on a Cortex-M4 at -O2.
_ACTING_CODE, _LEARNING_CODE, _STACK = 5_000, 22_000, 768


class Footprint(NamedTuple):
    """The bytes that an export needs on a 32-bit chip.

    :param flash: its tables, and an allowance for its code.
    :param ram: ``policy_state``, and an allowance for its stack.
    """

    flash: int
    ram: int

    def __str__(self) -> str:
        return f"{self.flash / 1000:,.1f} kB of flash and {self.ram / 1000:,.1f} kB of RAM"


def to_c(
    model: Any,
    folder: str | os.PathLike[str],
    *,
    name: str = "policy",
    integers: bool = False,
    learn: bool = False,
    max_ram: int | None = None,
    harmless_wrappers: Collection[type | str] = (),
) -> Footprint:
    """Write ``policy.h``, ``policy.c`` and ``policy_tables.h``: C99 that allocates nothing and needs only libm.

    It gives the actions of ``predict(..., deterministic=True)``, on rates or on spikes as the model is set. The
    statistics of the model's ``VecNormalize`` are included.

    :param model: an SVPG model or an RWTAPolicy.
    :param name: stands for ``policy`` in the names of the files, functions and types.
    :param integers: run on spikes with no floats at all, from bytes or fixed point. It needs ``weight_bits``.
    :param learn: draw actions and go on learning, as an ``OnlineSVPG`` model would. See :func:`from_c`.
    :param max_ram: in bytes. A policy that needs more is refused, with what to change.
    :param harmless_wrappers: classes or names of your wrappers around a ``VecNormalize`` that change no observation.
    :return: the ``flash`` and the ``ram`` that it needs, in bytes.
    """
    policy_of(model, "to_c")
    _check_options(name, integers, learn, max_ram)
    if learn:
        check_learner(model, "to_c with learn=True")
    policy, source = describe_for_export(model, "to_c", harmless_wrappers), Source(name)
    _add_senses_and_motors(source, policy, integers, learn)
    core = add_learner(source, policy, model) if learn else add_network(source, policy.network)
    senses = ["checks.c", *["memory.c"] * (policy.memory is not None), "encoding.c"]
    source.texts["parts"] = ["integers.c" if integers else "floats.c", *senses, *core, "acting.c"]
    # An observed mask is copied to the stack.
    ram = source.state_bytes + _STACK + len(policy.decoding.values) * ("OBSERVES_ITS_MASK" in source.flags)
    if max_ram is not None and ram > max_ram:
        raise ValueError(f"This policy needs {ram:,} bytes of RAM, and max_ram is {max_ram:,}. {_advice(model, learn)}")
    _write({Path(folder, own).resolve(): contents for own, contents in source.render().items()})
    return Footprint(source.table_bytes + (_LEARNING_CODE if learn else _ACTING_CODE), ram)


def _check_options(name: str, integers: bool, learn: bool, max_ram: int | None) -> None:
    check_name(name)
    check_choice("integers", integers, (True, False))
    check_choice("learn", learn, (True, False))
    if max_ram is not None:
        check_integer("max_ram, in bytes,", max_ram, 1)
    if integers and learn:
        raise ValueError("integers=True and learn=True do not go together: learning needs floats")


def _add_senses_and_motors(source: Source, policy: Description, integers: bool, learn: bool) -> None:
    if integers and policy.memory is not None:
        raise ValueError("integers=True does not take a policy with memory=True, whose traces are floats")
    is_plain_choice = policy.decoding.readout == "winner"
    source.flags |= {
        "IN_INTEGERS": integers,
        "LEARNS": learn,
        "ON_SPIKES": integers or policy.network.dynamics.coding == "spike",
        # Some compilers warn of any function that is not called.
        "HAS_SOFTMAX": learn or policy.network.threshold is None or not is_plain_choice,
        "CLAMPS": policy.encoding.contrast != 1 or not is_plain_choice,
    }
    source.texts["number"] = "int32_t" if integers else "float"
    source.texts["value_type"] = "double" if learn and policy.memory is not None else "float"
    if not integers:
        policy.encoding.check_float32("to_c")
        source.constants["LOWEST_EXPONENT"] = floats(LOWEST_EXPONENT)
    add_observation(source, policy)
    add_action(source, policy)
    add_shape(source, policy.network)


def _advice(model: Any, learn: bool) -> str:
    if not learn:
        return "That is for its inputs and neurons: train one with a lower n_circuits, fewer inputs, or no memory"
    sizes = {name: sum(part.nbytes for part in parts) for name, parts in learned_views(model).items()}
    actor, critic = (2 * sizes[f"{own}_weights"] + sizes[f"{own}_twins"] for own in ("actor", "critic"))
    options, twins = model.policy.options, sizes["actor_twins"] + sizes["critic_twins"]
    return (
        f"The actor's synapses take {actor:,} and the critic's {critic:,}. "
        + f"OnlineSVPG.load(path, feedback_synapses='symmetric') saves {twins:,}. " * bool(twins)
        + f"Halving n_circuits={options['n_circuits']} or critic_arch={options['critic_arch']} before training saves "
        "half to three quarters of that network's part. With learn=False the weights stay in flash"
    )


def _write(files: dict[Path, bytes]) -> None:
    """No file is replaced until all are on the disk."""
    for path in files:
        if path.exists() and _MARK not in path.read_bytes().partition(b"\n")[0]:
            raise FileExistsError(f"{path} was not written by to_c, so it is left alone. Choose another folder or name")
    drafts = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}") for path in files}
    try:
        for path, contents in files.items():
            write_atomically(drafts[path], contents)
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
