"""Checked NumPy copies of examples and labels, from the containers that people keep them in."""

from numbers import Real
from typing import Any

import numpy as np

_NUMBER = (Real, np.bool_)


def read_examples(examples: Any) -> np.ndarray:
    """Bytes as they are, and other numbers as floats that are wide enough; with at least two axes."""
    array = _as_array("examples", examples)
    if array.dtype.kind not in "buif":
        # A data frame with columns of several types arrives as objects.
        for place, value in enumerate(array.flat):
            if not isinstance(value, _NUMBER) or array.dtype != object:
                index = place // array[:1].size
                raise ValueError(f"examples must hold only real numbers; example {index} has {value!r:.60}")
        array = array.astype(np.float64)
    dtype = np.uint8 if array.dtype == np.uint8 else np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
    array = np.array(array[:, None] if array.ndim == 1 else array, dtype, order="C")
    if not (finite := np.isfinite(array).reshape(len(array), -1).all(1)).all():
        raise ValueError(f"examples must be finite; example {finite.argmin()} has a NaN or an infinity")
    return array


def read_labels(name: str, labels: Any) -> np.ndarray:
    """One axis of whole numbers, or of strings."""
    # As objects, since NumPy would turn a NaN or a number among strings into one more string.
    array = _as_array(name, labels, object if isinstance(labels, list | tuple) else None)
    if array.size != len(array):
        raise ValueError(
            f"{name} must have one label in each row; got shape {array.shape}. For one-hot labels, give their argmax(1)"
        )
    values = [value.item() if getattr(value, "shape", None) == () else value for value in array.ravel().tolist()]
    are_text = isinstance(values[0], str | bytes)
    for index, value in enumerate(values):
        if not (isinstance(value, str | bytes) if are_text else isinstance(value, Real) and value % 1 == 0):
            raise ValueError(f"{name} must be all whole numbers or all strings; {name}[{index}] is {value!r:.60}")
    return np.array(values)


def _as_array(name: str, given: Any, dtype: type | None = None) -> np.ndarray:
    if np.ma.isMaskedArray(given) and np.ma.is_masked(given):
        raise ValueError(f"{name} has masked values; fill them in or drop them")
    try:
        array = np.asarray(_unpacked(given), dtype)
    except ValueError as error:
        raise ValueError(f"{name} must all have the same shape: {error}") from error
    if array.ndim == 0:
        raise ValueError(f"{name} must be an array, a list, a data frame or a tensor; got {given!r:.60}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    return array


def _unpacked(given: Any) -> Any:
    """What NumPy cannot read by itself: tensors with gradients or on a GPU, sparse matrices, a column of arrays."""
    if hasattr(given, "detach"):
        narrow = given.is_floating_point() and given.element_size() < 4
        return (given.float() if narrow else given).to_dense().numpy(force=True)
    if hasattr(given, "toarray"):
        return given.toarray()
    is_column = getattr(given, "dtype", None) == np.dtype(object) and given.ndim == 1
    return [_unpacked(item) for item in given] if is_column or isinstance(given, list | tuple) else given
