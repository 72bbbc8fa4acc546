"""A small way to write ONNX graphs."""

from collections.abc import Collection, Sequence
from copy import copy
from itertools import count
from typing import Any

import numpy as np

from sb3_svpg.common.checks import missing_extra

try:
    import onnx
except ImportError as error:
    raise missing_extra("onnx", "onnx") from error

_OPSET, _IR_VERSION = 17, 8

Value = tuple[str, Any, Sequence[Any]]


class Graph:
    """Nodes in order. A value is its name, and anything else that is given to a node becomes a constant.

    :param taken: the names of the inputs and outputs, which no other value gets.
    :param float64: without it, every constant, cast, input and output that asks for float64 is float32.
    """

    def __init__(self, taken: Collection[str] = (), float64: bool = True) -> None:
        self.names = (name for number in count() if (name := f"_{number}") not in taken)
        self.float64 = float64
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def __call__(self, operator: str, *inputs: Any, name: str | None = None, **attributes: Any) -> str:
        name = name or self.new_name()
        self.nodes.append(onnx.helper.make_node(operator, [self._named(one) for one in inputs], [name], **attributes))
        return name

    def new_name(self) -> str:
        return next(self.names)

    def inner(self) -> "Graph":
        """The body of a loop or a branch, which sees this graph's values."""
        inner = copy(self)
        inner.nodes, inner.constants = [], []
        return inner

    def cast(self, value: str, dtype: Any) -> str:
        return self("Cast", value, to=self._element_type(dtype))

    def subtract(self, values: str, offsets: np.ndarray) -> str:
        """In float32, what rounding takes from the offsets goes in a second step: it may be all of a small spread."""
        difference = self("Sub", values, offsets)
        return difference if self.float64 else self("Sub", difference, offsets - offsets.astype(np.float32))

    def clip(self, values: str, low: Any, high: Any) -> str:
        return self("Min", self("Max", values, np.asarray(low, np.float64)), np.asarray(high, np.float64))

    def reshape(self, batch: str, *shape: int) -> str:
        return self("Reshape", batch, [-1, *shape])

    def columns(self, batch: str, part: slice) -> str:
        return self("Slice", batch, [part.start], [part.stop], [1])

    def top(self, rows: str, count: int) -> str:
        """The highest values of each row, in falling order."""
        outputs = [self.new_name(), self.new_name()]
        self.nodes.append(onnx.helper.make_node("TopK", [rows, self._named([count])], outputs))
        return outputs[0]

    def demand(self, holds: str, fault: str) -> str:
        """A float32 zero. Unless all of ``holds`` is true, the run fails, at a node whose name is the fault.

        ONNX has no assertion, so this gives one element the shape of two.
        """
        fails = self.cast(self("ReduceSum", self.cast(self("Not", holds), np.float32), keepdims=0), bool)
        zero = self("Reshape", np.zeros(1, np.float32), self("Add", self.cast(fails, np.int64), [1]))
        self.nodes[-1].name = fault
        return self("ReduceSum", zero, keepdims=0)

    def is_finite(self, values: str) -> str:
        return self("Less", self("Abs", values), np.float64(np.inf))

    def loop(self, body: onnx.GraphProto, most_turns: int, *state: str) -> list[str]:
        outputs, inputs = [self.new_name() for _ in state], [self._named(one) for one in (most_turns, True, *state)]
        self.nodes.append(onnx.helper.make_node("Loop", inputs, outputs, body=body))
        return outputs

    def finish(self, inputs: Sequence[Value], outputs: Sequence[Value]) -> onnx.GraphProto:
        """:param inputs: (name, dtype, shape) of each, as for the outputs."""
        describe = onnx.helper.make_tensor_value_info
        ends = (
            [describe(name, self._element_type(dtype), shape) for name, dtype, shape in values]
            for values in (inputs, outputs)
        )
        return onnx.helper.make_graph(self.nodes, self.new_name(), next(ends), next(ends), self.constants)

    def serialise(self, inputs: Sequence[Value], outputs: Sequence[Value]) -> bytes:
        versions: dict[str, Any] = {"opset_imports": [onnx.helper.make_opsetid("", _OPSET)], "ir_version": _IR_VERSION}
        model = onnx.helper.make_model(self.finish(inputs, outputs), producer_name="sb3-svpg", **versions)
        onnx.checker.check_model(model)
        return model.SerializeToString()

    def _named(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        array = np.asarray(value)
        with np.errstate(over="ignore"):
            stored = array.astype(self._stored_as(array.dtype))
        if (is_lost := np.isinf(stored) & np.isfinite(array)).any():
            raise ValueError(f"The model holds {array[is_lost][0]:g}, which is beyond float32; pass float64=True")
        self.constants.append(onnx.numpy_helper.from_array(stored, self.new_name()))
        return self.constants[-1].name

    def _stored_as(self, dtype: Any) -> np.dtype:
        return np.dtype(np.float32 if np.dtype(dtype) == np.float64 and not self.float64 else dtype)

    def _element_type(self, dtype: Any) -> int:
        return onnx.helper.np_dtype_to_tensor_dtype(self._stored_as(dtype))
