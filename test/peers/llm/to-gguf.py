"""Downloads a small Llama from Hugging Face, and writes it as GGUF. llama.cpp's own converter would need PyTorch."""
import json
import os
import sys

import gguf
import numpy as np
from huggingface_hub import hf_hub_download

name, target = sys.argv[1:]


def load(file):
    with open(hf_hub_download(name, file), encoding="utf-8") as source:
        return json.load(source)


config, tokenizer = load("config.json"), load("tokenizer.json")
heads, kv_heads, layers = config["num_attention_heads"], config["num_key_value_heads"], config["num_hidden_layers"]
writer = gguf.GGUFWriter(target + ".part", "llama")
writer.add_context_length(config["max_position_embeddings"])
writer.add_embedding_length(config["hidden_size"])
writer.add_feed_forward_length(config["intermediate_size"])
writer.add_block_count(layers)
writer.add_head_count(heads)
writer.add_head_count_kv(kv_heads)
writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
writer.add_rope_freq_base(config["rope_theta"])

vocabulary = tokenizer["model"]["vocab"]
tokens = sorted(vocabulary, key=vocabulary.get)
special = {token["content"] for token in tokenizer["added_tokens"]}
writer.add_tokenizer_model("gpt2")
writer.add_tokenizer_pre("smollm")
writer.add_token_list(tokens)
writer.add_token_types([gguf.TokenType.CONTROL if token in special else gguf.TokenType.NORMAL for token in tokens])
writer.add_token_merges([merge if isinstance(merge, str) else " ".join(merge) for merge in tokenizer["model"]["merges"]])
writer.add_bos_token_id(config["bos_token_id"])
writer.add_eos_token_id(config["eos_token_id"])
writer.add_chat_template(load("tokenizer_config.json")["chat_template"])

weights = np.memmap(hf_hub_download(name, "model.safetensors"), mode="r")
start = 8 + int(weights[:8].view("<u8")[0])
names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, layers)
for key, entry in json.loads(weights[8:start].tobytes()).items():
    if key == "__metadata__":
        continue
    begin, end = entry["data_offsets"]
    # bfloat16 is the upper half of a float32.
    tensor = (np.array(weights[start + begin : start + end]).view("<u2").astype("<u4") << 16).view("<f4").reshape(entry["shape"])
    # llama.cpp rotates neighbouring rows of a head, where Transformers rotates its two halves.
    count = heads if "q_proj" in key else kv_heads if "k_proj" in key else 0
    if count:
        tensor = tensor.reshape(count, 2, -1, tensor.shape[1]).swapaxes(1, 2).reshape(tensor.shape)
    writer.add_tensor(names.get_name(key, try_suffixes=(".weight",)), tensor.astype(np.float16) if tensor.ndim == 2 else tensor)

writer.write_header_to_file()
writer.write_kv_data_to_file()
writer.write_tensors_to_file()
writer.close()
os.rename(target + ".part", target)
