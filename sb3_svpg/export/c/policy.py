"""A policy as C99 for a microcontroller, and the way back for what it has learned there."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sb3_svpg.algorithms.online.state import local_critic
from sb3_svpg.common.checks import check_choice
from sb3_svpg.common.saving import write_atomically
from sb3_svpg.export.c.learner import check_learner, describe_learner, fingerprint, learned_views, record_type
from sb3_svpg.export.c.learning import add_learner
from sb3_svpg.export.c.network import add_network, add_shape
from sb3_svpg.export.c.spaces import add_action, add_observation
from sb3_svpg.export.c.text import Source, floats
from sb3_svpg.export.describing import describe, policy_of
from sb3_svpg.kernels.arithmetic.exponential import LOWEST_EXPONENT
from sb3_svpg.kernels.learners.modulation import SHORT_SHARE

# In the first line of every file that we write.
_MARK = b"written by sb3-svpg"
# A header of one of these names would hide one that the policy needs.
_LIBRARY_HEADERS = ("alloca", "features", "float", "limits", "math", "stddef", "stdint", "string", "strings")


def to_c(
    model: Any, folder: str | os.PathLike[str], *, name: str = "policy", integers: bool = False, learn: bool = False
) -> None:
    """Write ``policy.h``, ``policy.c`` and ``policy_tables.h``: C99 that allocates nothing and needs only libm.

    It gives the actions of ``predict(..., deterministic=True)``, on rates or on spikes as the model is set. The
    statistics of the model's ``VecNormalize`` are included.

    :param model: an SVPG model or an RWTAPolicy.
    :param name: stands for ``policy`` in the names of the files, functions and types.
    :param integers: run on spikes with no floats at all, from bytes or fixed point. It needs ``weight_bits``.
    :param learn: draw actions and go on learning, as an ``OnlineSVPG`` model would. See :func:`from_c`.
    """
    policy_of(model, "to_c")
    _check_options(name, integers, learn)
    if learn:
        check_learner(model, "to_c with learn=True")
    policy, source = describe(model), Source(name)
    on_spikes = integers or policy.network.dynamics.coding == "spike"
    if integers and policy.memory is not None:
        raise ValueError("integers=True does not take a policy with memory=True, whose traces are floats")
    source.flags |= {"IN_INTEGERS": integers, "LEARNS": learn, "ON_SPIKES": on_spikes}
    if not integers:
        source.constants["LOWEST_EXPONENT"] = floats(LOWEST_EXPONENT)
    add_observation(source, policy)
    add_action(source, policy)
    add_shape(source, policy.network)
    # Some compilers warn of any function that is not called.
    is_plain_choice = policy.decoding.readout == "winner"
    source.flags["HAS_SOFTMAX"] = learn or policy.network.threshold is None or not is_plain_choice
    source.flags["CLAMPS"] = policy.encoding.contrast != 1 or not is_plain_choice
    if learn:
        add_learner(source, policy, describe_learner(model))
        core = ["products.c", "decoding.c", "statistics.c", "modulation.c", "plasticity.c", "learning.c"]
    else:
        core = [*add_network(source, policy.network), "decoding.c", "deciding.c"]
    senses = ["checks.c", *["memory.c"] * (policy.memory is not None), "encoding.c"]
    code = source.render("opening.c", "integers.c" if integers else "floats.c", *senses, *core, "acting.c")
    files = {f"{name}.h": source.render("policy.h"), f"{name}_tables.h": source.render("tables.h"), f"{name}.c": code}
    _write({Path(folder, own): contents for own, contents in files.items()})
    if learn and (curiosity := model._curious(model._state.n_envs)) is not None and curiosity.weight:
        warnings.warn(
            "This model has found no reward yet, and lives on its exploration bonus, which is not exported. On the "
            "device it learns from the reward alone",
            stacklevel=2,
        )


def from_c(model: Any, learned: bytes | str | os.PathLike[str]) -> None:
    """Give an ``OnlineSVPG`` model all that its export has learned: weights, statistics and age.

    :param model: the one that was exported with ``learn=True``, or one of the same shape.
    :param learned: the bytes of the device's ``state.learned``, or a file that holds them.
    """
    check_learner(model, "from_c")
    contents = bytes(learned) if isinstance(learned, bytes | bytearray | memoryview) else Path(learned).read_bytes()
    views = learned_views(model)
    if len(contents) != (kind := record_type(views)).itemsize:
        raise ValueError(f"This model's state.learned has {kind.itemsize:,} bytes; got {len(contents):,}")
    record = np.frombuffer(contents, kind)[0]
    if tuple(record["fingerprint"]) != fingerprint(views):
        raise ValueError("These bytes are not the state.learned of a model of this shape, in little-endian order")
    for name in views:
        if not np.isfinite(record[name]).all():
            raise ValueError(f"In state.learned, {name} is not finite. The model is unchanged")
    n_steps = max(int(record["n_steps"][0] - views["n_steps"][0][0]), 0)
    for name, parts in views.items():
        for part, own in zip(parts, np.split(record[name], np.cumsum([one.size for one in parts])), strict=False):
            part[...] = own.reshape(part.shape)
    policy = model.policy
    local_critic(policy).follow_encoding(policy.network)
    if policy.grading is not None and n_steps and "bias" not in policy.frozen:
        policy.grading.expect_episodes(record["share_ended"][0] > SHORT_SHARE)
    model.num_timesteps += n_steps
    model._state.forget_episodes()
    model._weights_changed()


def _check_options(name: str, integers: bool, learn: bool) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
        raise ValueError(f"name must be a letter, and then letters, digits or _; got {name!r}")
    if name.lower() in _LIBRARY_HEADERS:
        raise ValueError(f"name={name!r} would hide the C library's {name}.h; choose another")
    check_choice("integers", integers, (True, False))
    check_choice("learn", learn, (True, False))
    if integers and learn:
        raise ValueError("integers=True and learn=True do not go together: learning needs floats")


def _write(files: dict[Path, bytes]) -> None:
    for path in files:
        if path.exists() and _MARK not in path.read_bytes().partition(b"\n")[0]:
            raise FileExistsError(f"{path} was not written by to_c, so it is left alone. Choose another folder or name")
    for path, contents in files.items():
        write_atomically(path, contents)
