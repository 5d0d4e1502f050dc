import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fasthr
from fasthr import Modes, plot
from fasthr.io import PpmScale, Record

matplotlib = pytest.importorskip("matplotlib")

LINES = Modes([0.1, -0.25], [0, -0.02], [2, 1j])
PLANE = Modes([[0.1, 0.2], [-0.3, -0.15]], 0, [2, 1j])


def curve(figure, label):
    (line,) = [line for panel in figure.axes for line in panel.lines if line.get_label() == label]
    return line.get_data()


def single_lines(figure):
    return [line.get_data() for line in figure.axes[0].lines if "single" in line.get_label()]


def peak(x, height):
    return x[np.argmax(height)], height.max()


def marks(panel):
    return np.asarray(panel.collections[0].get_offsets())


def brightest(panel):
    (image,) = panel.images
    pixels, (left, right, bottom, top) = image.get_array(), image.get_extent()
    up, across = (np.array(np.unravel_index(pixels.argmax(), pixels.shape)) + 0.5) / pixels.shape
    return left + across * (right - left), bottom + up * (top - bottom)


def nmr_record(y, dt, mask=None):
    ndim = y.ndim
    return Record(y, (dt,) * ndim, ("s",) * ndim, (0.0,) * ndim, (PpmScale(4.0, 500.0),) * ndim, mask)


@pytest.mark.parametrize("length", [50, 700])
@pytest.mark.parametrize("band", [None, (0.05, 0.3)])
def test_curves_are_the_direct_sums(length, band):
    model = LINES.synthesize(length)
    y = fasthr.add_noise(model, snr_db=10, rng=0)
    figure = plot.fit(y, LINES, band=band)
    for label, samples in (("data", y), ("model", model), ("residual", y - model)):
        frequency, height = curve(figure, label)
        direct = np.exp(-2j * np.pi * np.outer(frequency, np.arange(length))) @ samples
        assert_allclose(height, np.abs(direct) / length, atol=1e-9)
    assert figure.axes[1].get_xlim() == (band or (-0.5, 0.5))
    assert figure.axes[1].get_xlabel() == "frequency (cycles/sample)"
    assert len(single_lines(figure)) == (1 if band else 2)


@pytest.mark.parametrize("view", ["magnitude", "db", "real"])
@pytest.mark.parametrize("is_real", [False, True])
def test_a_lone_line_is_the_model(view, is_real):
    mode = Modes([0.07], -0.03, [1 + 2j], is_real=is_real)
    figure = plot.fit(mode.synthesize(100), mode, view=view)
    frequency, model = curve(figure, "model")
    assert_allclose(np.interp(frequency, *single_lines(figure)[0]), model, atol=1e-7)


def test_the_real_view_is_absorptive_whatever_the_phase():
    mode = Modes([0.1], -0.05, [np.exp(2j)])
    frequency, height = curve(plot.fit(mode.synthesize(400), mode, view="real"), "data")
    assert height.min() > 0
    assert np.ptp(frequency[height > height.max() / 2]) == pytest.approx(mode.linewidth[0, 0], rel=0.1)


def test_a_cosine_peaks_at_its_amplitude_on_a_one_sided_axis():
    mode = Modes([200], 0, [3], dt=1e-3, is_real=True)
    figure = plot.fit(mode.synthesize(500), mode, unit="Hz")
    assert_allclose(peak(*curve(figure, "data")), (200, 3), rtol=5e-3)
    assert figure.axes[1].get_xlim() == (0, 500)
    assert figure.axes[1].get_xlabel() == "frequency (Hz)"


def test_ppm_runs_from_right_to_left():
    mode = Modes([250], -5, [1], dt=1e-3)
    record = nmr_record(mode.synthesize(500), 1e-3)
    figure = plot.fit(record, mode)
    assert figure.axes[1].get_xlim() == (5, 3)
    assert figure.axes[1].get_xlabel() == "chemical shift (ppm)"
    assert peak(*curve(figure, "data"))[0] == pytest.approx(4.5, abs=1e-3)
    assert plot.fit(record, mode, unit="Hz").axes[1].get_xlim() == (-500, 500)


def test_the_range_follows_modes_that_a_band_moved():
    modes = Modes([0.2, 0.9], 0, [1, 2])
    figure = plot.fit(modes.synthesize(64), modes)
    assert figure.axes[1].get_xlim() == (0, 1)
    assert peak(*curve(figure, "data"))[0] == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize("source", ["argument", "masked array", "record"])
def test_missing_samples_are_never_used(source):
    measured = np.random.default_rng(0).random(200) < 0.5
    y = np.where(measured, LINES.synthesize(200), np.nan)
    given = {"argument": y, "masked array": np.ma.masked_invalid(y), "record": nmr_record(y, 1.0, measured)}
    figure = plot.fit(given[source], LINES, mask=measured if source == "argument" else None)
    assert curve(figure, "residual")[1].max() < 1e-12
    assert curve(figure, "data")[1].max() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("snapshot_axis", [0, 1])
def test_snapshots_are_combined_as_rms(snapshot_axis):
    mode = Modes([0.1], 0, [[3, -4j]], snapshot_axis=snapshot_axis)
    figure = plot.fit(mode.synthesize(64), mode)
    assert_allclose(peak(*curve(figure, "data")), (0.1, np.sqrt(12.5)), atol=2e-3)


def test_an_axis_of_length_one_is_left_out():
    modes = Modes([[0.1, 0]], 0, [2])
    assert_allclose(peak(*curve(plot.fit(modes.synthesize((64, 1)), modes), "model")), (0.1, 2), atol=2e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("view", ["magnitude", "db"])
@pytest.mark.parametrize("shape", [(32,), (8, 9)])
def test_all_zeros_and_no_modes(shape, view):
    figure = plot.fit(np.zeros(shape), fasthr.estimate(np.zeros(shape)), view=view)
    figure.draw_without_rendering()
    assert figure.get_suptitle() == "0 modes"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_scales(scale):
    mode = Modes([0.1], 0, [scale])
    assert curve(plot.fit(mode.synthesize(64), mode), "data")[1].max() / scale == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("shape", [(24, 32), (12, 3000)])
def test_maps_mark_the_modes_on_their_peaks(shape):
    data, model, residual, _ = plot.fit(PLANE.synthesize(shape), PLANE).axes
    assert_allclose(brightest(data), (0.2, 0.1), atol=0.005)
    assert data.images[0].get_array().max() == pytest.approx(6, abs=1)
    assert_allclose(marks(model), PLANE.frequency[:, ::-1])
    assert residual.images[0].get_array().max() < -200


def test_maps_in_ppm_with_a_band():
    modes = Modes(1000 * PLANE.frequency, 0, PLANE.amplitude, dt=1e-3)
    data = plot.fit(nmr_record(modes.synthesize((24, 32)), 1e-3), modes, band=[None, (0, 400)]).axes[0]
    assert (data.get_xlim(), data.get_ylim()) == ((4.8, 4), (5, 3))
    assert_allclose(brightest(data), (4.4, 4.2), atol=0.01)
    assert_allclose(marks(data), [[4.4, 4.2]])


def test_a_real_mode_is_marked_at_its_mirror_image_if_that_is_in_view():
    mode = Modes([[0.1, 0.2]], 0, [1], is_real=True)
    data = plot.fit(mode.synthesize((16, 16)), mode, band=[None, (-0.4, 0)]).axes[0]
    assert_allclose(marks(data), [[-0.2, -0.1]])


@pytest.mark.parametrize(("n_axes", "rows"), [(3, 3), (5, 4)])
def test_more_axes_give_a_row_for_each_pair(n_axes, rows):
    mode = Modes([np.linspace(-0.3, 0.3, n_axes)], 0, [1])
    panels = plot.fit(mode.synthesize((6,) * n_axes), mode).axes[:-1]
    assert len(panels) == 3 * rows
    for data in panels[::3]:
        assert_allclose(brightest(data), marks(data)[0], atol=0.05)


def test_draws_on_a_given_figure():
    from matplotlib.figure import Figure

    figure = Figure()
    assert plot.fit(LINES.synthesize(32), LINES, figure=figure) is figure
    assert len(figure.axes) == 2


def test_leaves_matplotlib_as_it_was():
    code = (
        "import sys, io, matplotlib, fasthr; settings = lambda: dict(dict.items(matplotlib.rcParams)); "
        "before = settings(); m = fasthr.Modes([0.1], 0, [1]); "
        "fasthr.plot.fit(m.synthesize(9), m).savefig(io.BytesIO()); "
        "print(settings() == before, 'matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["True", "False"]


@pytest.mark.parametrize(
    ("y", "modes", "options", "message"),
    [
        (np.ones(8), PLANE, {}, "the y it was fitted to"),
        (np.ones(8), [0.1], {}, "fit must be Modes"),
        (np.ones(8), LINES, {"view": "phase"}, "view must be one of"),
        (np.ones((8, 8)), PLANE, {"view": "real"}, "for one axis"),
        (np.ones(8), LINES, {"band": (0.2, 0.1)}, "is empty"),
        (np.ones(1), LINES, {}, "no axis longer than 1"),
        (np.array([1, np.nan]), LINES, {}, "give mask="),
        (nmr_record(np.ones(8), 1e-3), LINES, {}, "dt=record.dt"),
    ],
)
def test_bad_input(y, modes, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot.fit(y, modes, **options)


@pytest.mark.parametrize("view", ["magnitude", "db"])
@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("damping", [0, -1e-4, 1e-4])
def test_a_lasting_line_is_drawn_by_its_crests(view, is_real, damping):
    mode = Modes([0.2], damping, [1 + 2j], is_real=is_real)
    figure = plot.fit(mode.synthesize(2000), mode, view=view)
    (frequency, model), line = curve(figure, "model"), single_lines(figure)[0]
    heights = np.interp(frequency, *line)
    assert np.count_nonzero(np.diff(np.sign(np.diff(heights)))) < 10
    assert (heights >= model - 1e-6).all()
    assert heights.max() == pytest.approx(model.max())
    assert np.quantile(heights - model, 0.1) < (1 if view == "db" else 1e-3)
    (label,) = figure.axes[0].texts
    assert label.get_zorder() > max(each.get_zorder() for each in figure.axes[0].lines)


def test_the_time_view_shows_the_onset_and_what_was_left_out():
    y = fasthr.add_noise(np.r_[np.zeros(80), Modes([0.05], -0.01, [1], is_real=True).synthesize(500)], 30, 0)
    y[300] += 1
    for robust in (False, True):
        fit = fasthr.estimate(y, 1, dt=0.5, robust=robust)
        figure = plot.fit(y, fit, view="time")
        assert_allclose(curve(figure, "data"), [np.arange(580) / 2, y])
        assert_allclose(curve(figure, "residual")[1], y - fit.synthesize(580))
        marks = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
        assert marks["onset"][0] == 40
    assert marks["flagged"].tolist() == [150]
    assert curve(plot.fit(y, fit), "residual")[1].max() < 0.02 * curve(plot.fit(y, fit), "data")[1].max()


def test_the_time_view_picks_the_worst_fibre():
    y = fasthr.add_noise(PLANE.synthesize((10, 60)), 30, 0)
    y[7, 20] += 3
    figure = plot.fit(y, fasthr.estimate(y), view="time")
    assert figure.axes[0].get_ylabel() == "real part of fibre [7]"


def test_the_floor_is_the_residuals_mean_spectrum():
    y = fasthr.add_noise(LINES.synthesize(4000), 10, 0, noise=fasthr.Noise([1, 0.8j]))
    figure = plot.fit(y, fasthr.estimate(y))
    ratio = (curve(figure, "residual")[1] / curve(figure, "noise floor")[1]) ** 2
    assert_allclose([part.mean() for part in np.array_split(ratio, 4)], 1, atol=0.15)


def test_maps_get_the_floor_of_each_coloured_axis():
    y = fasthr.add_noise(PLANE.synthesize((60, 100)), 0, 0, noise=fasthr.Noise(None, [1, 0.7]))
    figure = plot.fit(y, fasthr.estimate(y))
    assert np.abs(curve(figure, "residual")[1] - curve(figure, "noise floor")[1]).mean() < 1
