"""Peak memory, measured in a fresh process so that nothing is reused from earlier calls."""

import multiprocessing
import threading
from collections.abc import Callable
from typing import Any

import psutil
import torch


def in_fresh_process(function: Callable[..., float], *arguments: Any) -> float:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def added_megabytes(call: Callable[[], object], device: torch.device) -> float:
    """The most that one call adds to the memory in use on a device."""
    if device.type != "cpu":
        torch.accelerator.reset_peak_memory_stats(device)
        before = torch.accelerator.memory_allocated(device)
        call()
        return (torch.accelerator.max_memory_allocated(device) - before) / 1e6
    samples = _resident_bytes(call)
    return (max(samples) - samples[0]) / 1e6


def peak_process_megabytes(call: Callable[[], object]) -> float:
    """The most that the whole process holds during one call, torch itself included."""
    return max(_resident_bytes(call)) / 1e6


def _resident_bytes(call: Callable[[], object]) -> list[int]:
    process, finished = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.001):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    call()
    finished.set()
    return samples
