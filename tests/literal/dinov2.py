"""DINOv2's forward pass in float64, straight from its published checkpoint."""

import numpy as np
import torch
from scipy.special import erf, softmax


def blocks(stored, picture):
    """The tokens after each block, from ``(3, H, W)`` RGB."""
    w = {name: tensor.double().numpy() for name, tensor in stored.items()}
    grid = rows, columns = picture.shape[1] // 14, picture.shape[2] // 14
    x = (picture.transpose(1, 2, 0) - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    patches = x.reshape(rows, 14, columns, 14, 3)
    name = "embeddings.patch_embeddings.projection"
    x = np.einsum("iajbc,ocab->ijo", patches, w[f"{name}.weight"]) + w[f"{name}.bias"]
    positions = w["embeddings.position_embeddings"][0]
    square = torch.from_numpy(positions[1:].reshape(1, 37, 37, -1)).permute(0, 3, 1, 2)
    x += torch.nn.functional.interpolate(square, grid, mode="bicubic")[0].permute(1, 2, 0).numpy()
    x = np.concatenate(
        [w["embeddings.cls_token"][0] + positions[:1], x.reshape(rows * columns, -1)]
    )

    def dense(x, name):
        return x @ w[f"{name}.weight"].T + w[f"{name}.bias"]

    def normed(x, name):
        z = (x - x.mean(1, keepdims=True)) / np.sqrt(x.var(1, keepdims=True) + 1e-6)
        return z * w[f"{name}.weight"] + w[f"{name}.bias"]

    for block in (f"encoder.layer.{i}" for i in range(12)):
        given = normed(x, f"{block}.norm1")
        q, k, v = (
            np.split(dense(given, f"{block}.attention.attention.{role}"), 6, axis=1)
            for role in ("query", "key", "value")
        )
        heads = np.hstack([softmax(q[h] @ k[h].T / 8, axis=1) @ v[h] for h in range(6)])
        x = x + w[f"{block}.layer_scale1.lambda1"] * dense(heads, f"{block}.attention.output.dense")
        hidden = dense(normed(x, f"{block}.norm2"), f"{block}.mlp.fc1")
        hidden = hidden * (1 + erf(hidden / 2**0.5)) / 2
        x = x + w[f"{block}.layer_scale2.lambda1"] * dense(hidden, f"{block}.mlp.fc2")
        yield x
