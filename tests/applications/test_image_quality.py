import numpy as np
import pytest

from dcalib.applications import psnr, ssim


@pytest.mark.parametrize("shape", [(40,), (20, 31), (16, 12, 3)])
@pytest.mark.parametrize("integers", [False, True])
def test_match_scikit_image(shape, integers):
    metrics = pytest.importorskip("skimage.metrics")
    rng = np.random.default_rng(0)
    x = rng.random(shape)
    y, peak = np.clip(x + 0.2 * rng.standard_normal(shape), 0, 1), 1
    if integers:
        x, y, peak = (255 * x).astype(np.uint8), (255 * y).astype(np.uint8), 255
    axis = -1 if len(shape) == 3 else None
    for options in ({}, {"data_range": peak}):
        expected = metrics.structural_similarity(x, y, data_range=peak, channel_axis=axis)
        assert ssim(x, y, **options) == pytest.approx(expected, rel=1e-10)
        assert psnr(x, y, **options) == pytest.approx(metrics.peak_signal_noise_ratio(x, y))


def test_an_integer_image_equals_its_scaled_copy():
    image = np.arange(64, dtype=np.uint8).reshape(8, 8)
    assert psnr(image, image / 255) == np.inf
    assert ssim(image, image / 255) == pytest.approx(1)


def test_bad_input():
    with pytest.raises(ValueError, match="data_range"):
        psnr([0.0, 255.0], [0.0, 250.0])
    with pytest.raises(ValueError, match="shape"):
        psnr(np.zeros((3, 1)), np.zeros((3, 3)))
    with pytest.raises(ValueError, match="at least 7"):
        ssim(np.zeros((6, 9)), np.zeros((6, 9)))
