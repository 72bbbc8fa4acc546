"""Saved files carry a format version, replace the previous file only once they are whole, and are read as data."""

import base64
import io
import json
import os
import pickle
import uuid
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Self, TypeVar

import torch as th
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.utils import ConstantSchedule, get_device
from stable_baselines3.common.vec_env import VecNormalize

from sb3_svpg.common import normalising
from sb3_svpg.common.schedules import tabulate
from sb3_svpg.common.unpickling import checked_pickle, dumps, unpickled, unpickled_policy
from sb3_svpg.common.withheld import Withheld, WithheldOptimizer, check_present

FORMAT_VERSION = 5
STATISTICS = "vecnormalize.pkl"
SCHEDULES = "learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "delta_std"
UNREADABLE = (zipfile.BadZipFile, zlib.error, pickle.UnpicklingError, EOFError, KeyError, RuntimeError, ValueError)

ModelFile = str | Path | io.BufferedIOBase
Model = TypeVar("Model", bound=BaseAlgorithm)


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside ``path`` and rename, so that an interruption or a full disk leaves the old file as it was."""
    path = Path(path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: str | os.PathLike[str], contents: bytes) -> None:
    with whole_file(path) as file:
        file.write(contents)


def check_format(version: Any, source: object) -> None:
    if not isinstance(version, int):
        raise ValueError(f"{source} was not saved by sb3-svpg: it has no format version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, but this sb3-svpg reads up to {FORMAT_VERSION}. Upgrade sb3-svpg"
        )


def _beside_folders(path: Path, suffix: str) -> Path:
    # rl-zoo puts a folder of the same name beside each model.
    while path.is_dir():
        path = Path(f"{path}{suffix}")
    return path


def _model_destination(path: str | os.PathLike[str]) -> Path:
    name = Path(path)
    return _beside_folders(name if name.suffix else Path(f"{name}.zip"), ".zip")


def model_file(path: ModelFile) -> ModelFile:
    """The file that a model's name stands for: the one that ``save`` writes, else the name with or without ``.zip``.

    An open file is returned as it is.
    """
    if not isinstance(path, str | os.PathLike):
        return path
    candidates = _model_destination(path), Path(path), Path(f"{Path(path)}.zip")
    return next((file for file in candidates if file.is_file()), candidates[0])


def policy_file(path: str | os.PathLike[str]) -> Path:
    """The file that a policy is saved to and loaded from: its name, with ``.pth`` added if a folder has that name."""
    return _beside_folders(Path(path), ".pth")


class Archive:
    """A model's zip, read once, with its checksums verified. ``plain`` is its json, in which nothing is unpickled."""

    def __init__(self, path: ModelFile, trusted: bool = False) -> None:
        if isinstance(file := model_file(path), str | Path):
            self.name, contents = str(file), Path(file).read_bytes()
        else:
            file.seek(0)
            self.name, contents = "The file", file.read()
        self.contents, self.trusted = io.BytesIO(contents), trusted
        try:
            with zipfile.ZipFile(self.contents) as archive:
                if damaged := archive.testzip():
                    raise zipfile.BadZipFile(f"bad checksum in {damaged}")
                names = archive.namelist()
                only_weights = "policy.pth" in names and "data" not in names
                self.plain: dict[str, Any] = {} if only_weights else dict(json.loads(archive.read("data")))
                self._statistics = archive.read(STATISTICS) if STATISTICS in names else None
        except (*UNREADABLE, TypeError) as error:
            raise ValueError(f"{self.name} is corrupt, or is not a saved model: {error}") from error
        # SB3's own files have no version.
        check_format(self.plain.get("format_version", FORMAT_VERSION), self.name)

    def attribute(self, name: str) -> Any:
        if not (isinstance(value := self.plain[name], dict) and ":serialized:" in value):
            return value
        return unpickled(base64.b64decode(value[":serialized:"]), f"{self.name}: {name}", self.trusted)

    def attributes(self, replaced: dict[str, Any], names: Collection[str] | None = None) -> dict[str, Any]:
        """Those that build a model. What is replaced, or is not among ``names``, is not unpickled."""
        wanted = [name for name in self.plain if names is None or name in names]
        found = {name: replaced[name] if name in replaced else self.attribute(name) for name in wanted}
        check_present(*map(found.get, ("policy_class", "policy_kwargs", "observation_space", "action_space")))
        if isinstance(found.get("env"), Withheld):
            found["env"] = None
        return found | {"policy_kwargs": _with_optimizer(found.get("policy_kwargs") or {})}

    def is_normalised(self, env: Any) -> bool:
        """Whether the model learned from normalised observations.

        An older file may say only that there was a ``VecNormalize``, which need not have touched the observations.
        The env that it is given then tells, if that has one too.
        """
        if "_is_normalised" in self.plain:
            return bool(self.plain["_is_normalised"])
        if (normaliser := self.normaliser()) is not None:
            return normaliser.norm_obs
        if self.plain.get("_last_original_obs") is None:
            return False
        if normalising.normalisers(env):
            return normalising.normalises(env)
        return self.plain["policy_kwargs"].get("observation_scaling") != "bounds"

    def statistics(self) -> bytes | None:
        """Its ``VecNormalize``, as a pickle that is safe to open."""
        return self._statistics and checked_pickle(self._statistics, f"{self.name}: {STATISTICS}", self.trusted)

    def normaliser(self) -> VecNormalize | None:
        return None if (statistics := self.statistics()) is None else normalising.detached(statistics)


def _with_optimizer(options: dict[str, Any]) -> dict[str, Any]:
    if isinstance(optimizer := options.get("optimizer_class"), Withheld):
        return options | {"optimizer_class": WithheldOptimizer(**vars(optimizer))}
    return options


def built_despite_schedules(attributes: dict[str, Any], build: Callable[[dict[str, Any]], Model]) -> Model:
    """Building a model calls its schedules, so withheld ones are put in only afterwards."""
    withheld = {name: attributes[name] for name in SCHEDULES if isinstance(attributes.get(name), Withheld)}
    model = build(attributes | dict.fromkeys(withheld, ConstantSchedule(1e-3)))
    # The model makes this one from the other.
    withheld.pop("lr_schedule", None)
    vars(model).update(withheld, **({"lr_schedule": withheld["learning_rate"]} if "learning_rate" in withheld else {}))
    return model


def _as_values(schedule: Any) -> Any:
    pickled = dumps(schedule)
    if not isinstance(schedule, Withheld) and isinstance(unpickled(pickled, ""), Withheld):
        # A copy is called, in case it counts its calls. One with no value at some progress stays code.
        with suppress(ArithmeticError, ValueError, LookupError):
            return tabulate(pickle.loads(pickled))
    return schedule


def load_model(
    algorithm: type[Model], path: ModelFile, env: GymEnv | None = None, *, trusted: bool = False, **options: Any
) -> Model:
    """``algorithm.load``, which reads data only, also for a class that is not ours."""
    if issubclass(algorithm, SafelySaved):
        return algorithm.load(path, env, trusted=trusted, **options)
    return _loaded_by_sb3(algorithm, Archive(path, trusted), env, **options)


def _loaded_by_sb3(
    algorithm: type[Model], archive: Archive, env: GymEnv | None, custom_objects: Any = None, **options: Any
) -> Model:
    load = partial(vars(BaseAlgorithm)["load"].__func__, algorithm, archive.contents, env, **options)
    # SB3 unpickles nothing that it is given a replacement for.
    attributes = archive.attributes(
        {name: options[name] for name in SCHEDULES if name in options} | (custom_objects or {})
    )
    return built_despite_schedules(attributes, lambda complete: load(custom_objects=complete))


class Parameters(dict[str, dict[str, Any]]):
    """From ``get_parameters``, with what the weights need of a ``VecNormalize``."""

    is_normalised: bool
    normaliser: VecNormalize | None


class SafelySaved(BaseAlgorithm):
    """SB3's ``save``, ``load`` and ``set_parameters``, for files as this module has them.

    A model's ``VecNormalize`` is saved with it, and goes around any bare env that it is given. With no env, it is
    still what ``get_vec_normalize_env`` returns.
    """

    # Whether a VecNormalize changes its observations, and the classes of the wrappers outside that.
    _is_normalised = False
    _outside_normaliser: Collection[str] = ()

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._note_normaliser()

    def save(self, path: ModelFile, exclude: Iterable[str] | None = None, include: Iterable[str] | None = None) -> None:
        self.format_version, contents = FORMAT_VERSION, io.BytesIO()
        schedules = {name: _as_values(value) for name in SCHEDULES if callable(value := vars(self).get(name))}
        twin = object.__new__(type(self))
        vars(twin).update(vars(self) | schedules)
        super(SafelySaved, twin).save(contents, exclude, include)
        add_statistics(contents, self)
        if isinstance(path, str | os.PathLike):
            write_atomically(_model_destination(path), contents.getvalue())
        else:
            path.write(contents.getvalue())

    @classmethod
    def load(
        cls,
        path: ModelFile,
        env: GymEnv | None = None,
        device: th.device | str = "auto",
        custom_objects: dict[str, Any] | None = None,
        print_system_info: bool = False,
        force_reset: bool = True,
        *,
        trusted: bool = False,
        **kwargs: Any,
    ) -> Self:
        """SB3's ``load``, but that it reads data only.

        :param trusted: also run any code in the file, such as a pickled function.
        """
        archive = Archive(path, trusted)
        check_format(archive.plain.get("format_version"), archive.name)
        own = archive.normaliser()
        is_normalised = archive.is_normalised(env)
        if env is not None:
            env = normalising.as_learned(env, own, is_normalised, archive.plain.get("_outside_normaliser", ()))
        options = {"device": device, "print_system_info": print_system_info, "force_reset": force_reset}
        model = cls._restored(archive, env, custom_objects or {}, options, kwargs)
        model._is_normalised = is_normalised
        model._check_arrival(model.env)
        model._note_normaliser()
        if model.env is None:
            model._vec_normalize_env = own
        return model

    @classmethod
    def _restored(
        cls, archive: Archive, env: Any, replaced: dict[str, Any], options: dict[str, Any], given: dict[str, Any]
    ) -> Self:
        """:param options: ``device``, ``print_system_info`` and ``force_reset``; ``given`` are any other arguments."""
        return _loaded_by_sb3(cls, archive, env, replaced, **options, **given)

    def set_env(self, env: GymEnv, force_reset: bool = True) -> None:
        self._check_arrival(env)
        own = normalising.own_normaliser(self)
        env = normalising.as_learned(env, own, self._is_normalised, self._outside_normaliser)
        super().set_env(env, force_reset)
        self._note_normaliser()

    def get_parameters(self) -> dict[str, dict[str, Any]]:
        parameters, own = Parameters(super().get_parameters()), normalising.own_normaliser(self)
        parameters.is_normalised, parameters.normaliser = self._is_normalised, own and normalising.detached(dumps(own))
        return parameters

    def set_parameters(
        self, load_path_or_dict: Any, exact_match: bool = True, device: th.device | str = "auto"
    ) -> None:
        """Weights that were learned behind a ``VecNormalize`` bring its statistics."""
        source: Any = load_path_or_dict if isinstance(load_path_or_dict, dict) else Archive(load_path_or_dict)
        # A plain dict cannot tell.
        is_normalised, learned = self._is_normalised, None
        if isinstance(source, Parameters):
            is_normalised, learned = source.is_normalised, source.normaliser
        elif isinstance(source, Archive) and source.plain:
            is_normalised, learned = source.is_normalised(self.env), source.normaliser()
        if is_normalised != self._is_normalised:
            raise ValueError(
                f"These weights were learned {'behind' if is_normalised else 'without'} a VecNormalize, and this "
                f"model has {'none' if is_normalised else 'one'}. Build it likewise, or use load"
            )
        own = normalising.own_normaliser(self) if is_normalised and type(source) is not dict else None
        if own is not None:
            normalising.check_alike(own, learned)
        self._take_parameters(source, exact_match, device)
        if own is not None:
            normalising.take_statistics(own, learned)

    def _take_parameters(self, source: Any, exact_match: bool, device: th.device | str) -> None:
        """:param source: an :class:`Archive` or a dict."""
        given: Any = source.contents if isinstance(source, Archive) else source
        super().set_parameters(given, exact_match, device)

    def _needs_raw_observations(self) -> bool:
        return self.num_timesteps > 0

    def _check_arrival(self, env: Any) -> None:
        if normalising.normalises(env) and not self._is_normalised and self._needs_raw_observations():
            raise ValueError(
                "This model reads observations as they come, and would misread those of a VecNormalize. Leave that "
                "out, give it norm_obs=False, or build a new model on the normalised env"
            )

    def _note_normaliser(self) -> None:
        if self.env is not None:
            self._is_normalised = normalising.normalises(self.env)
            self._outside_normaliser = normalising.names_outside(self.env)


def add_statistics(contents: io.BytesIO, model: BaseAlgorithm) -> None:
    """Put a model's ``VecNormalize`` into its zip."""
    if (normaliser := normalising.own_normaliser(model)) is not None:
        with zipfile.ZipFile(contents, "a") as archive:
            archive.writestr(STATISTICS, dumps(normaliser))


class SafePolicy(BasePolicy):
    """SB3's ``save`` and ``load`` of a policy by itself, for files as this module has them."""

    def save(self, path: str) -> None:
        saved, contents = {"state_dict": self.state_dict(), "data": self._get_constructor_parameters()}, io.BytesIO()
        th.save({**saved, "format_version": FORMAT_VERSION}, contents)
        write_atomically(policy_file(path), contents.getvalue())

    @classmethod
    def load(cls, path: str, device: th.device | str = "auto", *, trusted: bool = False) -> Self:
        """:param trusted: also run any code in the file."""
        try:
            saved = unpickled_policy(policy_file(path).read_bytes(), str(path), trusted)
            data, state_dict = dict(saved["data"]), saved["state_dict"]
        except (*UNREADABLE, IndexError, TypeError) as error:
            raise ValueError(f"{path} is corrupt, is not a saved policy, or needs trusted=True: {error}") from error
        check_format(saved.get("format_version", FORMAT_VERSION), path)
        check_present(data.get("observation_space"), data.get("action_space"))
        if "lr_schedule" in data:
            data["lr_schedule"] = cls._dummy_schedule
        policy = cls(**_with_optimizer(data))
        policy.load_state_dict(state_dict)
        return policy.to(get_device("cpu" if device == "auto" else device))
