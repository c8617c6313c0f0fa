import pytest

from torchvqa.core.sampling import FrameSampler, Sampling


@pytest.mark.parametrize("every", [None, 1, 5])
@pytest.mark.parametrize("rate", [None, 0.2, 5, 12.5, 24, 60, 240])
def test_a_stream_gets_the_samples_of_the_whole_clip_and_holds_few_frames(rate, every):
    sampling = Sampling(every)
    for count in (*range(1, 90), 200, 613):
        sampler, given = FrameSampler(sampling, rate), []
        for number in range(count):
            given += sampler.push(number if sampler.wants_next() else None)
            assert len(sampler._held) <= 10
        assert given + sampler.finish() == list(sampling.chosen(count, rate))


@pytest.mark.parametrize("rate", [1, 10, 15, 24, 25, 30, 50, 60, 120])
def test_about_one_a_second_and_at_least_three(rate):
    assert len(Sampling().chosen(100 * rate, rate)) == pytest.approx(100, rel=0.15)
    for count in range(1, 400):
        samples = Sampling().chosen(count, rate)
        assert len(samples) >= min(count, 3)
        assert max(samples[0], count - 1 - samples[-1]) < samples.step
