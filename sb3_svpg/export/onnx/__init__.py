"""ONNX graphs, for other runtimes."""
