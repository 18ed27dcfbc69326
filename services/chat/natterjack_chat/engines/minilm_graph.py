"""MiniLM as an ONNX graph that multiplies in 8 bits.

The packaged file only stores its weights in 8 bits: its graph widens them to floats, and spells attention out in many
small steps. This one uses the same weights with ONNX Runtime's fused operators, which takes about a third of the CPU.
"""

from typing import Any

import onnx
from onnx import helper, numpy_helper

LAYERS, HEADS = 6, 12
_RUNTIMES_OWN = "com.microsoft"


def read_weights(path: str) -> dict[str, Any]:
    """By BERT's names. A matrix is `.weight_q` times `.weight_scale`, and has a row for each input."""
    graph = onnx.load(path).graph
    stored = {tensor.name.removeprefix("inner."): numpy_helper.to_array(tensor) for tensor in graph.initializer}
    # The export numbered the matrices, but each product is then added to a bias that kept its name.
    matrices = {node.output[0]: node.input[1] for node in graph.node if node.op_type == "MatMul"}
    for node in graph.node:
        if node.op_type == "Add" and node.input[0] in matrices and node.input[1].endswith(".bias"):
            layer = node.input[1].removeprefix("inner.").removesuffix(".bias")
            for part in ("q", "scale"):
                stored[f"{layer}.weight_{part}"] = stored.pop(f"{matrices[node.input[0]]}_{part}")
    return stored


def integer_model(path: str) -> bytes:
    """It takes one text's `word` ids and their `position`s, and gives a vector for each."""
    graph = _Graph(read_weights(path))
    words = graph.add("Add", graph.look_up("word"), graph.weights["embeddings.token_type_embeddings.weight"][0])
    hidden = graph.normalize("embeddings", words, graph.look_up("position"))
    for layer in (f"encoder.layer.{number}" for number in range(LAYERS)):
        views = (graph.dense(f"{layer}.attention.self.{view}", hidden) for view in ("query", "key", "value"))
        attended = graph.add("MultiHeadAttention", *views, domain=_RUNTIMES_OWN, num_heads=HEADS)
        attended = graph.dense(f"{layer}.attention.output.dense", attended)
        hidden = graph.normalize(f"{layer}.attention.output", hidden, attended)
        wide = graph.add("Gelu", graph.dense(f"{layer}.intermediate.dense", hidden), domain=_RUNTIMES_OWN)
        hidden = graph.normalize(f"{layer}.output", hidden, graph.dense(f"{layer}.output.dense", wide))
    inputs = [helper.make_tensor_value_info(name, onnx.TensorProto.INT64, [1, "n"]) for name in ("word", "position")]
    output = helper.make_tensor_value_info(hidden, onnx.TensorProto.FLOAT, None)
    whole = helper.make_graph(graph.nodes, "minilm", inputs, [output], graph.constants)
    versions = [helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIMES_OWN, 1)]
    return bytes(helper.make_model(whole, ir_version=8, opset_imports=versions).SerializeToString())


class _Graph:
    """Each method adds nodes, and gives the name of their result."""

    def __init__(self, weights: dict[str, Any]) -> None:
        self.weights = weights
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def add(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """An input is an earlier result's name, or an array."""
        names = [given if isinstance(given, str) else self._constant(given) for given in inputs]
        self.nodes.append(helper.make_node(operator, names, [result := f"result{len(self.nodes)}"], **attributes))
        return result

    def look_up(self, kind: str) -> str:
        table = f"embeddings.{kind}_embeddings.weight"
        rows, scales = (self.add("Gather", self.weights[f"{table}_{part}"], kind) for part in ("q", "scale"))
        return self.add("Mul", self.add("Cast", rows, to=onnx.TensorProto.FLOAT), scales)

    def dense(self, layer: str, given: str) -> str:
        matrix, scales, bias = (self.weights[f"{layer}.{part}"] for part in ("weight_q", "weight_scale", "bias"))
        return self.add("DynamicQuantizeMatMul", given, matrix, scales[0], "", bias, domain=_RUNTIMES_OWN)

    def normalize(self, layer: str, first: str, second: str) -> str:
        weight, bias = (self.weights[f"{layer}.LayerNorm.{part}"] for part in ("weight", "bias"))
        return self.add("LayerNormalization", self.add("Add", first, second), weight, bias, epsilon=1e-12)

    def _constant(self, array: Any) -> str:
        self.constants.append(numpy_helper.from_array(array, name := f"constant{len(self.constants)}"))
        return name
