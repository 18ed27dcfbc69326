"""The child process behind a local model: MODEL CONTEXT_TOKENS [rerank].

Reads its API key from standard input, prints its address or why it failed, and ends when standard input closes.
The address is followed by `probabilities` when a reranker's scores are not logits.
"""

import os
import sys
import threading
from pathlib import Path


def find_weights(source: str) -> str:
    """A file, or a hub id: `owner/repository`, with `:part-of-the-file-name` to choose among its files."""
    if (path := Path(source).expanduser()).is_file():
        return str(path)
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    import huggingface_hub as hub

    repository, _, wanted = source.partition(":")
    try:
        names = hub.list_repo_files(repository)
    except Exception:  # offline: an earlier download still serves
        folder = Path(hub.snapshot_download(repository, local_files_only=True))
        names = [str(file.relative_to(folder)) for file in folder.rglob("*")]
    weights = sorted(name for name in names if name.endswith(".gguf") and "mmproj" not in name)
    chosen = [name for name in weights if (wanted or "Q4_K_M").lower() in name.lower()] or ([] if wanted else weights)
    if not chosen:
        raise LookupError(f"{repository} has no GGUF file like that")
    first, split, _ = chosen[0].partition("-00001-of-")
    shards = [name for name in chosen if name.startswith(first)] if split else chosen[:1]
    paths = [hub.hf_hub_download(repository, name) for name in shards]
    return str(paths[0])


def gives_probabilities(path: str) -> bool:
    """llama.cpp applies softmax for the Qwen3 rerankers alone. The architecture is a GGUF file's first field."""
    with Path(path).open("rb") as file:
        return b"qwen3" in file.read(72)


def main() -> None:
    key = sys.stdin.readline().strip()
    report = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)

    def end_with_parent() -> None:
        sys.stdin.read()
        os._exit(0)

    watcher = threading.Thread(target=end_with_parent)
    watcher.start()
    try:
        import xllamacpp

        params = xllamacpp.CommonParams()
        params.model.path = find_weights(sys.argv[1])
        params.n_ctx = int(sys.argv[2])
        if "rerank" in sys.argv[3:]:
            params.embedding, params.pooling_type = True, xllamacpp.llama_pooling_type.LLAMA_POOLING_TYPE_RANK
            params.n_batch = params.n_ubatch = params.n_ctx  # such a model reads a query and a document in one pass
        if (cores := os.cpu_count() or 1) <= 4:
            # Its threads spin while they wait for each other, so sharing a core with the gateway stalls them all.
            params.cpuparams.n_threads = params.cpuparams_batch.n_threads = max(cores - 1, 1)
        params.hostnames, params.port, params.api_keys = ["127.0.0.1"], 0, [key]
        params.offline, params.ui, params.endpoint_slots = True, False, False
        params.cache_ram_mib, params.verbosity = 0, 0
        server = xllamacpp.Server(params)
    except Exception as error:
        print(str(error).partition("\n")[0][:300].rstrip(".") or type(error).__name__, file=report)
        os._exit(1)
    print(server.listening_address, "probabilities" * gives_probabilities(params.model.path), file=report)
    watcher.join()


if __name__ == "__main__":
    main()
