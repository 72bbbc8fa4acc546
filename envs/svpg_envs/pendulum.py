"""The paper's inverted pendulum: Gymnasium's MuJoCo model with a pole of any size."""

import math
from numbers import Real
from typing import Any, ClassVar
from xml.etree import ElementTree

import gymnasium as gym
import mujoco
import numpy as np
from gymnasium.envs.mujoco.inverted_pendulum_v5 import InvertedPendulumEnv
from gymnasium.utils import EzPickle
from PIL import Image, ImageDraw

from svpg_envs.arguments import RandomArguments
from svpg_envs.noise import Level
from svpg_envs.wrappers import AliveReward, EvenlySpacedActions, ObservationNoise, UnitObservation

N_FORCES = 5
# Cart position, pole angle, and their velocities.
OBSERVATION_LIMITS = (0.4, 0.2, 1.7, 1.25)
# MuJoCo's Runge-Kutta steps make a decaying motion grow once a step lasts more than this many time constants.
_LONGEST_STABLE_STEP = 2.785
_MAX_SUBSTEPS = 2000


class SizedPendulum(InvertedPendulumEnv):
    """
    :param length: height of the end of the pole's capsule.
    :param thickness: its radius. The model is compiled with both, so mass and inertia follow.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["human", "rgb_array"], "render_fps": 25}  # type: ignore[misc]

    def __init__(self, length: float = 1.5, thickness: float = 0.05, render_mode: str | None = None) -> None:
        for name, value in (("length", length), ("thickness", thickness)):
            if not (isinstance(value, Real) and 0 < value < math.inf):
                raise ValueError(f"{name} must be a finite number above 0; got {value!r}")
        self.length, self.thickness = length, thickness
        super().__init__(render_mode=render_mode, default_camera_config={"trackbodyid": 0, "distance": 2 + 2 * length})
        self._shorten_unstable_steps()
        self.metadata = dict(SizedPendulum.metadata)  # type: ignore[misc]
        EzPickle.__init__(self, length, thickness, render_mode)

    def _initialize_simulation(self) -> tuple[mujoco.MjModel, mujoco.MjData]:
        document = ElementTree.parse(self.fullpath).getroot()
        pole = next(geom for geom in document.iter("geom") if geom.get("name") == "cpole")
        pole.set("fromto", f"0 0 0 0.001 0 {self.length}")
        pole.set("size", str(self.thickness))
        model = mujoco.MjModel.from_xml_string(ElementTree.tostring(document, encoding="unicode"))
        return model, mujoco.MjData(model)

    def _shorten_unstable_steps(self) -> None:
        """The hinge's damping stops a light pole within a fraction of a step, so such a pole needs shorter ones."""
        # Damping over inertia, summed over the joints, bounds the fastest rate of decay.
        time_constants = self.model.opt.timestep * float(self.model.dof_damping @ self.model.dof_invweight0)
        if time_constants <= _LONGEST_STABLE_STEP:
            return
        if time_constants > _MAX_SUBSTEPS:
            raise ValueError(
                f"A pole of length {self.length} and thickness {self.thickness} is too light to simulate; "
                "make it longer or thicker"
            )
        n_substeps = math.ceil(time_constants)
        self.model.opt.timestep /= n_substeps
        self.frame_skip *= n_substeps

    def render(self) -> Any:
        # Drawn flat, as MuJoCo's renderer needs an OpenGL that servers often lack.
        return self._side_view() if self.render_mode == "rgb_array" else self.render_mode and super().render()

    def _side_view(self) -> np.ndarray:
        scale = self.height / max(2.6, 1.25 * (self.length + 2 * self.thickness))
        canvas = Image.new("RGB", (self.width, self.height), "white")
        pen = ImageDraw.Draw(canvas)

        def capsule(start: tuple[float, float], end: tuple[float, float], radius: float, colour: str) -> None:
            ends = [(self.width / 2 + x * scale, 0.85 * self.height - z * scale) for x, z in (start, end)]
            pen.line(ends, colour, max(1, round(2 * radius * scale)))
            for x, y in ends:
                pen.ellipse((x - radius * scale, y - radius * scale, x + radius * scale, y + radius * scale), colour)

        cart, angle = self.data.qpos
        tip = cart + self.length * math.sin(angle), self.length * math.cos(angle)
        capsule((-1, 0), (1, 0), 0.02, "slategray")
        capsule((cart - 0.1, 0), (cart + 0.1, 0), 0.1, "goldenrod")
        capsule((cart, 0), tip, self.thickness, "teal")
        return np.array(canvas)


def make_pendulum(**kwargs: Any) -> gym.Env:
    """A ``length`` or a ``thickness`` that is a range of :class:`RandomArguments` is drawn for each episode."""
    pairs = {name: size for name, size in kwargs.items() if isinstance(size, list | tuple)}
    env: gym.Env = SizedPendulum(**{name: value for name, value in kwargs.items() if name not in pairs})
    if pairs:
        floats = {name: [float(end) if isinstance(end, int) else end for end in ends] for name, ends in pairs.items()}
        env = RandomArguments(env, **floats)
    env = AliveReward(EvenlySpacedActions(env, N_FORCES))
    return UnitObservation(env, [-limit for limit in OBSERVATION_LIMITS], list(OBSERVATION_LIMITS))


def make_noisy_pendulum(noise: str = "gaussian", level: Level = 0.1, **kwargs: Any) -> gym.Env:
    return ObservationNoise(make_pendulum(**kwargs), noise, level)


make_pendulum.metadata = make_noisy_pendulum.metadata = SizedPendulum.metadata  # type: ignore[attr-defined]
