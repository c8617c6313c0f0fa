"""``torchvqa pick``."""

from typing import Annotated

import typer

from torchvqa.cli import reading_options, terminal
from torchvqa.storage.locations import fresh


def pick(
    videos: Annotated[list[str], typer.Argument(help="Files, folders or patterns.")],
    count: Annotated[int, typer.Option("--count", "-n", min=1, help="How many to pick.")] = 6,
    names: Annotated[
        bool, typer.Option("--names", help="Print the names alone, one on each line.")
    ] = False,
    frames: reading_options.Frames = None,
    *,
    raw: reading_options.RawOptions,
) -> None:
    """Pick clips that differ in detail and in motion, as the sources of a test."""
    from torchvqa.errors import VideoError
    from torchvqa.evaluation import clip_complexity, pick_clips
    from torchvqa.tables.patterns import each_video, expand

    how = raw.reading(frames=frames)
    with terminal.stopping(terminal.MISUSED):
        paths, measured = list(dict.fromkeys(each_video(expand(videos)))), []
    if count > len(paths):
        terminal.stop(f"cannot pick {count} of {len(paths)} clips; pass a lower --count")
    with terminal.progress_bar("encoding") as progress:
        for done, path in enumerate(paths, start=1):
            try:
                measured.append((path, clip_complexity(fresh(path), reading=how)))
            except (VideoError, PermissionError) as error:
                terminal.say("error", str(error))
            progress(done, len(paths))
    with terminal.stopping(terminal.FAILED):
        chosen = [measured[i] for i in pick_clips([found for _, found in measured], count)]
    if names:
        for path, _ in chosen:
            terminal.show(path)
    else:
        rows = [[path, *(f"{value:.3f}" for value in found)] for path, found in chosen]
        terminal.print_table(["video", "I-frame bits a pixel", "P / I"], rows)
    if len(measured) < len(paths):
        raise typer.Exit(terminal.FAILED)
