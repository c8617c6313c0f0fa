"""Remake the weights of ``blind``: ``python -m recipes.blind FOLDER...``.

Damages the footage in the folders, labels it, trains the network, and prints its agreement with the
labels on contents that were held out.

Version 1 takes ``--extra FILES --steady-steps 0 --output blind_1.safetensors``, and learns from
27,508 tiles of 256×256. Version 2 takes ``--extra FILES --clips 120 --start blind_1.safetensors``.
It goes on with 13,906 tiles, each shown twice with changes that nobody can see, and learns to give
both one answer.
"""

import argparse
from pathlib import Path

from safetensors.torch import load_file, save_file

from recipes.blind.card import print_card
from recipes.blind.samples import gather_samples
from recipes.blind.split import split_contents, training_jobs, usable_files
from recipes.blind.training import make_steady, train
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
    parser.add_argument("--steps", type=int, default=10_000, help="of the first stage")
    parser.add_argument("--start", type=Path, help="weights that replace the first stage")
    parser.add_argument("--steady-steps", type=int, default=4000, help="0 makes version 1")
    parser.add_argument("--only-measure", action="store_true", help="the output file, as it is")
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

    if not arguments.only_measure:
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
        if arguments.start:
            state = load_file(arguments.start)
        else:
            state = train(samples, steps=arguments.steps, seed=arguments.seed).state_dict()
        notes = {"label": LABEL}
        if steps := arguments.steady_steps:
            state = make_steady(samples, state, steps=steps, seed=arguments.seed).state_dict()
            notes["version"] = "2"
        save_file({k: v.contiguous() for k, v in state.items()}, arguments.output, notes)

    if contents := parts[arguments.measure]:
        print("held out:", ", ".join(path.stem for path in contents))
        trials = make_trials(contents, keep and keep / f"{arguments.measure}.npz")
        print_card(Blind(weights=arguments.output), trials)


if __name__ == "__main__":
    main()
