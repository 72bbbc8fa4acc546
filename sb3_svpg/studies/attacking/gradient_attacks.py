"""FGSM (Goodfellow et al. 2015) and PGD (Madry et al. 2018) in the max norm."""

import math
from dataclasses import dataclass

import numpy as np
import torch as th

from sb3_svpg.studies.attacking.model_outputs import Outputs
from sb3_svpg.studies.attacking.objectives import FarAction, Goal
from sb3_svpg.studies.attacking.observations import Scene, View

# Few enough for an unrolled network's graph to stay small.
_ROWS_AT_ONCE = 64
# In widths of the box. Long steps first and short ones last need fewer steps than even ones do.
_FIRST_STEP, _LAST_STEP = 1.0, 0.05


@dataclass(frozen=True)
class Climber:
    """The gradient attacks on one differentiable network."""

    twin: Outputs
    view: View
    goal: Goal

    def fgsm(self, scene: Scene, rng: np.random.Generator, run: int) -> th.Tensor:
        """The corner of the box that the gradient at the clean observation points to."""
        slopes = th.cat([self._slopes(part, part.clean, run, 0)[0] for part in _in_parts(scene)])
        return th.where(slopes > 0, scene.high, th.where(slopes < 0, scene.low, scene.clean))

    def pgd(self, scene: Scene, rng: np.random.Generator, run: int, n_steps: int) -> th.Tensor:
        """The worst point on a path of signed gradient steps, each projected back into the box."""
        # All rows share the draw, so an example's attack does not depend on its batch.
        shares = th.as_tensor(rng.random(scene.clean.shape[1])).to(scene.clean)
        # On a Box the first two runs are the two ways from the clean action, which a random start would blur.
        is_random = run >= 2 or not isinstance(self.goal, FarAction)
        paths = [(part, part.low.lerp(part.high, shares) if is_random else part.clean) for part in _in_parts(scene)]
        return th.cat([self._climb(part, start, run, n_steps) for part, start in paths])

    def _climb(self, scene: Scene, position: th.Tensor, run: int, n_steps: int) -> th.Tensor:
        widths, worst, most = scene.high - scene.low, scene.clean, th.full((len(position),), -math.inf)
        for step, length in enumerate([*np.geomspace(_FIRST_STEP, _LAST_STEP, n_steps).tolist(), 0.0]):
            position = position.clamp(scene.low, scene.high)
            points = self.view.columns.rounded(position)
            if length:
                slopes, outputs = self._slopes(scene, points, run, step)
                position = position + length * widths * slopes.sign()
            else:
                with th.no_grad():
                    outputs = self.twin(self.view(points, scene.past))
            # No row stops early: a point that only just fools the twin seldom fools spikes, or another network.
            change = self.goal.change(outputs, scene.kept)
            worst, most = th.where((change >= most)[:, None], points, worst), th.maximum(change, most)
        return worst

    def _slopes(self, scene: Scene, points: th.Tensor, run: int, step: int) -> tuple[th.Tensor, th.Tensor]:
        """The gradient of the aim, and the outputs."""
        with th.enable_grad():
            points = points.detach().requires_grad_()
            outputs = self.twin(self.view(points, scene.past))
            aim = self.goal.aim(outputs, scene, run, step).sum()
            slopes = th.autograd.grad(aim, points, materialize_grads=True)[0] if aim.requires_grad else 0 * points
        return slopes.detach().nan_to_num(), outputs.detach()


def _in_parts(scene: Scene) -> list[Scene]:
    return [scene.rows(slice(first, first + _ROWS_AT_ONCE)) for first in range(0, len(scene.clean), _ROWS_AT_ONCE)]
