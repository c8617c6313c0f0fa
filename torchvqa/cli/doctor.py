"""``torchvqa doctor``."""

from typing import Annotated

import typer

from torchvqa.cli import options, terminal


def doctor(
    device: options.Device = "auto",
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metrics",
            "-m",
            help="Names, separated by commas. Default: all that need no download.",
        ),
    ] = None,
    size: Annotated[
        str, typer.Option(metavar="WxH", help="Of the frames that are timed.")
    ] = "1280x720",
) -> None:
    """Check and time each metric on this machine. Paste the output into a bug report.

    Exits with 1 if a metric fails, or differs from plain tensor operations on the CPU.
    """
    from torchvqa.core.registry import list_metrics, metric_class
    from torchvqa.evaluation.checkup import check_metric, describe_machine, kernels_in_use
    from torchvqa.scoring.plan import choose_device

    terminal.relay_notices()
    with terminal.stopping(terminal.MISUSED):
        target, frame = choose_device(device), options.parse_size(size)
        if not 176 <= min(frame) <= 4320:
            raise ValueError(f"--size must have a shorter side of 176 to 4320, got {size!r}")
        asked = [metric_class(name).name for name in options.split_names(metrics)]
    for label, text in describe_machine().items():
        print(f"{label + ':':<19}{text}", flush=True)
    names = asked or [name for name in list_metrics() if not metric_class(name).downloads]
    checks = [check_metric(name, target, frame) for name in names]
    print(f"{'kernels:':<19}{kernels_in_use(target)}\n")
    header = [
        "metric",
        "check",
        f"on {target}",
        "plain, on the CPU",
        "gradient off by",
        f"frames/s at {size}",
    ]
    terminal.print_table(header, [check.cells() for check in checks], left=2)
    for check in checks:
        if check.error:
            terminal.say("error", f"{check.name}: {check.error}")
    if any(check.error for check in checks):
        raise typer.Exit(terminal.FAILED)
