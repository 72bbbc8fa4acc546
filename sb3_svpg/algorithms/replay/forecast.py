"""What a step will bring, by ridge regression on fixed random features; and how far new steps contradict that (ours).

It only watches. No network learns from it. A forecast is a dict of arrays, so that a model can save it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch as th

_N_FEATURES, _RIDGE = 128, 1e-4
# A state is strange if the fit would lean on it more than on this share of its own samples. Its errors count for so
# many times less, up to a limit. Below that, it is familiar.
_FAMILIAR, _STRANGEST, _FEWEST_FAMILIAR = 0.98, 5.0, 3
# A usual error is this quantile of the fit's own, plus a share of the outcome's spread.
_USUAL, _LEAST_ERROR = 0.8, 0.02
# A motor's change counts by what is left of it after so many standard errors, of which none is taken to be tiny.
_SURENESS, _LEAST_NOISE = 3.0, 0.3
# A state whose errors are always larger, by this log, hides what the others show.
_HARDEST = 0.7
# The share of the steps on which a resting outcome has one and the same value.
_RESTING = 0.5
# An input counts for at most so many spreads.
_FARTHEST = 30.0

Forecast = dict[str, np.ndarray]


class Samples(NamedTuple):
    """A row for each step.

    :param causes: its readings, and then its action. A choice has a column for each of its values.
    :param before: what came of the step before, and that one's action. They stand for what a lag hides.
    :param outcomes: the change of the readings, and the reward.
    :param motor_ends: the first column of each motor or choice among the causes, and then their number.
    """

    causes: np.ndarray
    before: np.ndarray
    outcomes: np.ndarray
    motor_ends: np.ndarray


class Evidence(NamedTuple):
    """
    :param familiar: the share of the steps that began in familiar states.
    :param error: among those, the median error of the worst outcome, in usual errors.
    :param motors: how far each one's effect is surely off: 0 as forecast, 1 for a dead one and 2 for a reversed one.
    """

    familiar: float
    error: float
    motors: np.ndarray

    @property
    def is_familiar(self) -> bool:
        return self.familiar > 0.5


def fit(samples: Samples) -> Forecast:
    inputs, outcomes = (_without_glitches(part) for part in (np.hstack(samples[:2]), samples.outcomes))
    n_causes, rng = samples.causes.shape[1], np.random.default_rng(0)
    own = {"mean": inputs.mean(0), "spread": _spread(inputs), "outcome": outcomes.mean(0)}
    own["turns"] = th.from_numpy(rng.normal(0, n_causes**-0.5, (n_causes, _N_FEATURES)))
    own["offsets"] = th.from_numpy(rng.normal(0, 0.7, _N_FEATURES))
    features, centred, n_own = _features(own, inputs), outcomes - own["outcome"], 1 + n_causes + _N_FEATURES
    products = features.T @ features + _RIDGE * len(features) * th.eye(features.shape[1], dtype=th.float64)
    own["weights"] = th.linalg.solve(products, features.T @ centred)
    of_causes, inverse = features[:, :n_own], th.linalg.inv(products[:n_own, :n_own])
    leverages, least = ((of_causes @ inverse) * of_causes).sum(1), _LEAST_ERROR * _spread(outcomes)
    # As if each sample had been left out.
    errors = abs(centred - features @ own["weights"]) / (1 - leverages[:, None]).clamp(min=1e-3)
    own["usual"], own["root_mean_square"] = _quantile(errors, _USUAL) + least, errors.square().mean(0).sqrt() + least
    # What mostly rests, such as a contact's force or a goal's reward, has no usual error. When it stirs, that is news.
    own["usual"][(outcomes == _quantile(outcomes, 0.5)).double().mean(0) > _RESTING] = th.inf
    # Some states, such as those of a contact, are always hard to forecast.
    own["hardness"] = inverse @ (of_causes.T @ (errors / own["usual"]).clamp(min=1).log())
    own["inverse"], own["most_leverage"] = inverse, _quantile(leverages, _FAMILIAR)
    return {name: tensor.numpy() for name, tensor in own.items()}


def evidence(forecast: Forecast, samples: Samples) -> Evidence:
    """A new state makes errors too. So errors count only in familiar ones, and a motor's effect counts anywhere."""
    own, inputs = _as_tensors(forecast, samples)
    features = _features(own, inputs)
    errors, of_causes = _errors(own, features, samples), features[:, : len(own["inverse"])]
    hardness = (of_causes @ own["hardness"]).clamp(min=0)
    strangeness = (((of_causes @ own["inverse"]) * of_causes).sum(1) / own["most_leverage"]).clamp(min=1)
    is_familiar = (strangeness < _STRANGEST) & (hardness.mean(1) < _HARDEST)
    sizes = abs(errors) / own["usual"] / hardness.exp() / strangeness[:, None]
    error = float(sizes[is_familiar].median(0).values.max()) if is_familiar.sum() >= _FEWEST_FAMILIAR else 1.0

    held = inputs.repeat(len(samples.motor_ends) - 1, 1, 1)
    for motor, (first, stop) in enumerate(pairwise(samples.motor_ends)):
        held[motor, :, first:stop] = inputs[:, first:stop].mean(0)
    unit = th.maximum(own["root_mean_square"], errors.std(0))
    effects = (features - _features(own, held)) @ own["weights"]
    return Evidence(float(is_familiar.double().mean()), error, _sure_slopes(effects / unit, errors / unit))


def misfit(forecast: Forecast, samples: Samples) -> np.ndarray:
    """The log of the errors' sizes, summed over the outcomes: about their mean, and as they are."""
    own, inputs = _as_tensors(forecast, samples)
    errors = _errors(own, _features(own, inputs), samples) / own["usual"]
    return np.array([float((abs(some).mean(0) + 0.5).log().sum()) for some in (errors - errors.mean(0), errors)])


def _as_tensors(forecast: Forecast, samples: Samples) -> tuple[dict[str, th.Tensor], th.Tensor]:
    return {name: th.from_numpy(array) for name, array in forecast.items()}, th.from_numpy(np.hstack(samples[:2]))


def _errors(own: dict[str, th.Tensor], features: th.Tensor, samples: Samples) -> th.Tensor:
    return (th.from_numpy(samples.outcomes) - own["outcome"] - features @ own["weights"]).clamp(-1e100, 1e100)


def _sure_slopes(effects: th.Tensor, errors: th.Tensor) -> np.ndarray:
    """Of the errors against each motor's forecast effect, with standard errors that allow for uneven noise."""
    effects, errors = effects - effects.mean(1, True), errors - errors.mean(0)
    flat = effects.flatten(1)
    inverse = th.linalg.inv(flat @ flat.T + 1e-6 * th.eye(len(flat), dtype=th.float64))
    slopes = inverse @ (flat @ errors.flatten())
    scores = inverse @ (effects * (errors - (slopes @ flat).view_as(errors))).sum(2)
    noise = th.maximum(scores.norm(dim=1), _LEAST_NOISE * inverse.diag().abs().sqrt())
    return (abs(slopes) - _SURENESS * noise).clamp(min=0).nan_to_num().numpy()


def _features(own: dict[str, th.Tensor], inputs: th.Tensor) -> th.Tensor:
    scores = ((inputs - own["mean"]) / own["spread"]).clamp(-_FARTHEST, _FARTHEST)
    causes, before = scores.tensor_split([len(own["turns"])], -1)
    return th.cat([th.ones_like(causes[..., :1]), causes, (causes @ own["turns"] + own["offsets"]).relu(), before], -1)


def _quantile(values: th.Tensor, share: float) -> th.Tensor:
    rank = round(share * (len(values) - 1))
    return th.as_tensor(np.partition(values.numpy(), rank, 0)[rank].copy())


def _without_glitches(columns: np.ndarray) -> th.Tensor:
    values = th.from_numpy(columns)
    low, high = _quantile(values, 0.002), _quantile(values, 0.998)
    return values.clamp(2 * low - high, 2 * high - low).clamp(-1e100, 1e100)


def _spread(values: th.Tensor) -> th.Tensor:
    """A constant's is just above its rounding."""
    return values.std(0) + 1e-6 * abs(values.mean(0)) + 1e-30
