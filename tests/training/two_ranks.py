"""One of two gloo processes: ``python -m tests.training.two_ranks RANK STORE``."""

import json
import sys
from datetime import timedelta

import torch.distributed as dist

import torchvqa
from tests.material import inputs
from torchvqa.training import as_torchmetric

SHARES = {"uneven": (slice(0, 2), slice(2, 3)), "idle": (slice(0, 3), None)}


def main(rank, store):
    dist.init_process_group("gloo", f"file://{store}", timedelta(seconds=200), 2, rank)
    values = {}
    for name in torchvqa.list_metrics():
        adapter = as_torchmetric(name)
        videos = inputs(adapter.metric, clips=3, frames=3)
        for case, shares in SHARES.items():
            if shares[rank]:
                adapter.update(*(video[shares[rank]] for video in videos))
            values[f"{name} {case}"] = float(adapter.compute())
            adapter.reset()
    dist.destroy_process_group()
    print(json.dumps(values))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
