"""Each GPU kernel compiles for two generations of GPU, and fits them. That needs no device."""

import re
import subprocess
from pathlib import Path

import pytest
import torch

import torchvqa
from benchmarks.gpu_counts import counted
from tests.material import can_fake_cuda
from torchvqa.kernels.dispatch import GPU_KERNELS, HAS_TRITON

pytestmark = [
    pytest.mark.kernels,
    pytest.mark.skipif(not (HAS_TRITON and can_fake_cuda()), reason="needs torch's CUDA build"),
]

SHARED_BYTES = 48 * 1024  # What every CUDA device gives a block.
RUNS = {
    "ssim": {},
    "ms_ssim": {},
    "dct": {},
    "aligned": {},
    "laplacian": {"bin_width": 0.1, "head": "none"},
    "bliinds": {},
    "pvi": {},
    "vmaf": {},
    "pvi fast": {"denoiser": "fast", "alpha": 1.5, "beta": 3},
}


def launches(run, shape):
    metric = torchvqa.create(run.split()[0], **RUNS[run])

    def work(*videos):
        metric.features(*videos)
        metric.maps(*videos)

    return counted(metric, work, shape, gradient=run.endswith("ssim"))


def compile_for(launch, architecture):
    """As a real launch is, which the values of its arguments must have no bearing on."""
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource
    from triton.runtime.jit import mangle_type

    names = launch.kernel.arg_names
    given = dict(zip(names, launch.arguments, strict=False))
    options = {key: value for key, value in launch.constants.items() if key not in names}
    constants = {key: value for key, value in launch.constants.items() if key in names}
    constants |= {k: v for k, v in given.items() if v is None}
    assert all(each.is_constexpr or each.do_not_specialize for each in launch.kernel.params)
    types = {
        name: "constexpr"
        if name in constants
        else mangle_type(
            torch.empty(1, dtype=value) if isinstance(value := given[name], torch.dtype) else value
        )
        for name in names
    }
    source = ASTSource(launch.kernel, types, constants)
    return triton.compile(source, target=GPUTarget("cuda", architecture, 32), options=options)


def resources(compiled, folder):
    import triton

    (folder / "kernel.cubin").write_bytes(compiled.asm["cubin"])
    tool = Path(triton.__file__).parent / "backends/nvidia/bin/cuobjdump"
    text = subprocess.check_output([tool, "-res-usage", folder / "kernel.cubin"], text=True)
    return {name: int(value) for name, value in re.findall(r"(REG|STACK|LOCAL):(\d+)", text)}


@pytest.mark.parametrize(("architecture", "shape"), [(80, (2, 1080, 1920)), (90, (2, 163, 171))])
@pytest.mark.parametrize("run", RUNS)
def test_it_neither_spills_nor_takes_too_much_shared_memory(run, architecture, shape, tmp_path):
    found = launches(run, (shape[0] + 1, 1, *shape[1:])).kernels
    distinct = {
        (each.kernel.__name__, repr(each.constants), None in each.arguments): each for each in found
    }
    assert distinct
    for key, launch in distinct.items():
        compiled = compile_for(launch, architecture)
        used = resources(compiled, tmp_path)
        assert (used["STACK"], used["LOCAL"]) == (0, 0), (key, used)
        assert compiled.metadata.shared <= SHARED_BYTES, key
        assert not re.search(r"(atom|red)\.[\w.]*\.b?f\d\d", compiled.asm["ptx"]), key


@pytest.mark.parametrize("run", RUNS)
def test_another_frame_size_needs_no_other_build(run):
    small, large = (
        {(each.kernel.__name__, repr(each.constants)) for each in launches(run, shape).kernels}
        for shape in ((3, 1, 177, 191), (3, 1, 360, 640))
    )
    assert small == large


def test_those_runs_reach_every_kernel():
    reached = set().union(*(launches(run, (3, 1, 176, 176)).operators for run in RUNS))
    assert reached == set(GPU_KERNELS)
