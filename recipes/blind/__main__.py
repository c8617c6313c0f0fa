"""Remake the weights of ``blind``: ``python -m recipes.blind FOLDER...``.

Damages the footage in the folders, labels it, trains the network, and prints its agreement with the
labels on contents that were held out.
"""

import argparse
from pathlib import Path

from safetensors.torch import load_file, save_file

from recipes.blind.card import print_card
from recipes.blind.samples import gather_samples
from recipes.blind.split import split_contents, training_jobs, usable_files
from recipes.blind.training import train
from recipes.blind.trials import make_trials
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.metrics.blind.metric import LABEL, Blind


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="of videos and photographs")
    parser.add_argument(
        "--extra", nargs="*", type=Path, default=[], help="folders only to train on"
    )
    parser.add_argument("--output", type=Path, default=WEIGHTS / "blind.safetensors")
    parser.add_argument("--steps", type=int, default=10_000, help="0 only measures the output file")
    parser.add_argument("--clips", type=int, default=240, help="drawn from each content")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--measure", choices=("test", "tune"), default="test", help="which contents"
    )
    parser.add_argument("--keep", type=Path, help="keep the labelled data in this folder")
    arguments = parser.parse_args()
    parts, keep = split_contents(arguments.folders), arguments.keep
    if keep:
        keep.mkdir(parents=True, exist_ok=True)

    if arguments.steps:
        store = keep and keep / "tiles.safetensors"
        if store and store.exists():
            samples = load_file(store)
        else:
            extras = [path for folder in arguments.extra for path in usable_files(folder)]
            samples = gather_samples(
                training_jobs(parts["train"], extras, arguments.clips, arguments.seed)
            )
            if store:
                save_file(samples, store)
        print(f"{len(samples['labels'])} tiles", flush=True)
        state = train(samples, steps=arguments.steps, seed=arguments.seed).state_dict()
        save_file({k: v.contiguous() for k, v in state.items()}, arguments.output, {"label": LABEL})

    if contents := parts[arguments.measure]:
        print("held out:", ", ".join(path.stem for path in contents))
        trials = make_trials(contents, keep and keep / f"{arguments.measure}.npz")
        print_card(Blind(weights=arguments.output), trials)


if __name__ == "__main__":
    main()
