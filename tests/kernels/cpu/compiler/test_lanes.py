import numpy as np

from torchvqa.kernels.cpu.building import Kernel
from torchvqa.kernels.cpu.logarithm import log2
from torchvqa.kernels.cpu.vectors import EIGHT, LANES, load, store, totals


def test_the_logarithm_over_the_whole_range():
    def logarithms(values, start, stop):
        for x in range(0, len(values), LANES):
            store(log2(load(values, x)), values, x)

    values = np.float32(
        [*np.geomspace(1e-37, 1e38, 4000), *np.linspace(0.5, 2, 1006), np.nan, np.inf]
    )
    expected = np.log2(values[:-2].astype(float))
    Kernel(logarithms).run(values, units=1, pixels=1)
    np.testing.assert_allclose(values[:-2], expected, rtol=2e-7, atol=3e-7)
    assert np.isnan(values[-2:]).all()


def test_eight_totals_come_in_order():
    def sums(block, start, stop):
        store(totals(load(block, EIGHT, 0)), block, 0, 0)

    block = np.arange(8 * LANES, dtype=np.float32).reshape(8, LANES) ** 2
    expected = block.reshape(8, -1, 8).sum(2).T.ravel()
    Kernel(sums).run(block, units=1, pixels=1)
    np.testing.assert_array_equal(block[0], expected)
