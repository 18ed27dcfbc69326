"""Model files for the real llama.cpp, made from the starter weights. No package holds a trained reranker."""

import asyncio
import json
from pathlib import Path

import gguf
import numpy as np

from natterjack_chat.engines import minilm
from natterjack_chat.engines.minilm_graph import HEADS, LAYERS, read_weights
from natterjack_chat.providers.local import starter_weights

RERANKER_TOKENS = 512
_LAYER_NAMES = {
    "attn_q": "attention.self.query",
    "attn_k": "attention.self.key",
    "attn_v": "attention.self.value",
    "attn_output": "attention.output.dense",
    "attn_output_norm": "attention.output.LayerNorm",
    "ffn_up": "intermediate.dense",
    "ffn_down": "output.dense",
    "layer_output_norm": "output.LayerNorm",
}
# llama.cpp lets a model talk before a forced call, and without the examples this one would never stop.
_TOOL_TEMPLATE = """
{%- if tools %}<|im_start|>system
Tools: {% for tool in tools %}{{ tool.function.name }} {% endfor %}<|im_end|>
{% for animal in ["owl", "seal", "fox"] %}<|im_start|>user
Where does the {{ animal }} live?<|im_end|>
<|im_start|>assistant
<call>{"name": "{{ tools[0].function.name }}", "arguments": {"query": "{{ animal }}"}}</call><|im_end|>
{% endfor %}{% endif %}
{%- for message in messages %}<|im_start|>{{ message.role }}
{{ message.content or "" }}
{%- for call in message.tool_calls or [] -%}
<call>{"name": "{{ call.function.name }}", "arguments": {{ call.function.arguments | tojson }}}</call>
{%- endfor %}<|im_end|>
{% endfor %}
{%- if add_generation_prompt %}<|im_start|>assistant
{% endif %}{# end -#}"""


def write_reranker(path):
    """MiniLM with a ranking head whose score is high for a text about toads, and low for one about money."""
    weights_file, tokenizer_file = minilm.packaged_files()
    weights, writer = read_weights(weights_file), gguf.GGUFWriter(path, "bert")
    writer.add_context_length(RERANKER_TOKENS)
    writer.add_embedding_length(minilm.DIMENSIONS)
    writer.add_feed_forward_length(4 * minilm.DIMENSIONS)
    writer.add_block_count(LAYERS)
    writer.add_head_count(HEADS)
    writer.add_layer_norm_eps(1e-12)
    writer.add_causal_attention(False)
    _add_vocabulary(writer, json.loads(Path(tokenizer_file).read_text())["model"]["vocab"])

    def widened(name):
        return (weights[f"{name}.weight_q"] * weights[f"{name}.weight_scale"]).astype("f4")

    tensors = {
        "token_embd.weight": widened("embeddings.word_embeddings").astype("f2"),
        "position_embd.weight": widened("embeddings.position_embeddings"),
        "token_types.weight": weights["embeddings.token_type_embeddings.weight"],
        "cls.output.weight": (_word_vector("toad") - _word_vector("money"))[None],
        "cls.output.bias": np.zeros(1, "f4"),
    }
    layers = {f"blk.{n}.{new}": f"encoder.layer.{n}.{old}" for n in range(LAYERS) for new, old in _LAYER_NAMES.items()}
    for new, old in (layers | {"token_embd_norm": "embeddings.LayerNorm"}).items():
        tensors[f"{new}.weight"] = weights[f"{old}.weight"] if "norm" in new else widened(old).T.astype("f2", "C")
        tensors[f"{new}.bias"] = weights[f"{old}.bias"]
    for name, tensor in tensors.items():
        writer.add_tensor(name, tensor)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def _word_vector(word):
    (vector,), _ = asyncio.run(minilm.embed([word]))
    return np.frombuffer(vector, "<f4")


def _add_vocabulary(writer, ids):
    """llama.cpp marks the pieces that begin a word, where BERT marks those that continue one."""
    pieces = sorted(ids, key=ids.get)
    is_mark = [piece[0] == "[" and piece[-1] == "]" for piece in pieces]
    marked = zip(pieces, is_mark, strict=True)
    writer.add_tokenizer_model("bert")
    writer.add_token_list([p if mark else p[2:] if p.startswith("##") else f"▁{p}" for p, mark in marked])
    writer.add_token_types([gguf.TokenType.CONTROL if mark else gguf.TokenType.NORMAL for mark in is_mark])
    writer.add_token_type_count(2)
    writer.add_eos_token_id(ids["[SEP]"])
    writer.add_add_eos_token(True)


def write_tool_caller(path):
    """The starter model with a template that has tools. llama.cpp derives the grammar of a forced call from it."""
    data, key = starter_weights().read_bytes(), b"tokenizer.chat_template"
    start = data.index(key) + len(key) + 4  # past the value's type
    old_size, template = int.from_bytes(data[start : start + 8], "little"), _TOOL_TEMPLATE.encode()
    template += b" " * ((old_size - len(template)) % gguf.GGUF_DEFAULT_ALIGNMENT)  # the tensors stay aligned
    path.write_bytes(data[:start] + len(template).to_bytes(8, "little") + template + data[start + 8 + old_size :])
