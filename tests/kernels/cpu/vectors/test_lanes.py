import numba
import numpy as np

from torchvqa.kernels.cpu.vectors.lanes import LANES, totals
from torchvqa.kernels.cpu.vectors.logarithm import log2
from torchvqa.kernels.cpu.vectors.memory import load, store


def test_the_logarithm_over_the_whole_range():
    @numba.njit
    def logarithms(values):
        for x in range(0, len(values), LANES):
            store(log2(load(values, x)), values, x)

    values = np.float32(
        [*np.geomspace(1e-37, 1e38, 4000), *np.linspace(0.5, 2, 998), np.nan, np.inf]
    )
    expected = np.log2(values[:-2].astype(float))
    logarithms(values)
    np.testing.assert_allclose(values[:-2], expected, rtol=2e-7, atol=3e-7)
    assert np.isnan(values[-2:]).all()


def test_eight_totals_come_in_order():
    @numba.njit
    def sums(block):
        store(totals(load(block, (0, 1, 2, 3, 4, 5, 6, 7), 0)), block, 0, 0)

    block = np.arange(64, dtype=np.float32).reshape(8, 8) ** 2
    expected = block.sum(1)
    sums(block)
    np.testing.assert_array_equal(block[0], expected)
