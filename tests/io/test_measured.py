"""Real instruments' files, against arrays and values that come with them."""

import numpy as np
import pytest

from fasthr.io import read
from tests.io.files import peak_hz

SETS = ("mrs_voxel", "nmr_13c", "nmr_1h", "nmr_jres", "nmr_pipe", "nmr_states", "radar_cube", "ringdown")


def reference(data_dir, name):
    with np.load(data_dir / name / "signal.npz") as arrays:
        return arrays["y"], np.atleast_1d(arrays["dt"])


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("nmr_1h", "bruker", {}),
        ("nmr_jres", "bruker", {}),
        ("nmr_pipe", "time.fid", {}),
        ("ringdown", "analyser.mat", {"variable": "Time_chan_2", "skip": 8}),
        *((name, "signal.npz", {}) for name in SETS),
    ],
)
def test_samples_and_steps(data_dir, name, file, options):
    y, dt = reference(data_dir, name)
    record = read(data_dir / name / file, **options)
    np.testing.assert_array_equal(record.y, y)
    np.testing.assert_allclose(record.dt, dt, rtol=1e-5)
    assert record.mask is None


def test_proton_shifts_match_the_peer_fit(data_dir):
    record = read(data_dir / "nmr_1h/bruker")
    peer = np.genfromtxt(data_dir / "nmr_1h/peer_fit.csv", delimiter=",", names=True)
    np.testing.assert_allclose(record.to_ppm(peer["f_hz_from_carrier"]), peer["ppm"], atol=2e-4)
    highest = peak_hz(record.y, record.dt[0], *record.to_hz([6.5, 6.7]))
    assert record.to_ppm(highest) == pytest.approx(6.6299, abs=2e-3)


@pytest.mark.parametrize(("name", "offset_ppm"), [("nmr_1h", 8.9987), ("nmr_jres", 14.967)])
def test_upper_edge_is_topspins_offset(data_dir, name, offset_ppm):
    record = read(data_dir / name / "bruker")
    assert record.to_ppm(0.5 / record.dt[-1]) == pytest.approx(offset_ppm, abs=1e-4)


def test_j_resolved_singlet(data_dir):
    record = read(data_dir / "nmr_jres/bruker")
    assert peak_hz(record.y.sum(axis=0), 1.0) == pytest.approx(-0.0650, abs=3e-4)
    assert record.ppm[0] is None
    assert record.snapshot_axis is None


def test_varian_is_conjugated_so_that_chloroform_is_at_77_ppm(data_dir):
    y, dt = reference(data_dir, "nmr_13c")
    record = read(data_dir / "nmr_13c/varian.fid")
    np.testing.assert_array_equal(record.y, y.conj())
    np.testing.assert_allclose(record.dt, dt)
    triplet = np.array([-5008.4, -4976.4, -4944.5])
    found = [peak_hz(record.y, record.dt[0], hz - 15, hz + 15) for hz in triplet]
    np.testing.assert_allclose(found, triplet, atol=0.5)
    np.testing.assert_allclose(record.to_ppm(found), [76.79, 77.0, 77.21], atol=0.02)


def test_states_rows_are_combined(data_dir):
    y, dt = reference(data_dir, "nmr_states")
    record = read(data_dir / "nmr_states/time.fid")
    assert record.y.shape == (166, 1500)
    np.testing.assert_allclose(record.y[:, :560], y, atol=1e-4)
    np.testing.assert_allclose(record.dt, dt, rtol=1e-6)


def test_three_dimensional_stream(data_dir):
    from nmrglue import pipe

    path = data_dir / "nmr_pipe/synthetic_3d.fid"
    stored = pipe.read(str(path))[1]
    planes = stored[::2] + 1j * stored[1::2]
    record = read(path)
    np.testing.assert_allclose(record.y, planes[:, ::2] + 1j * planes[:, 1::2])
    assert record.dt == pytest.approx((1e-4, 5e-5, 2e-5))
    assert [scale.carrier_ppm for scale in record.ppm] == pytest.approx([120, 99, 4.7])


def test_spectrum_is_refused(data_dir):
    with pytest.raises(ValueError, match="is a spectrum along F2"):
        read(data_dir / "nmr_pipe/synthetic_spectrum.fid")


def test_analyser_file_asks_for_the_variable(data_dir):
    path = data_dir / "ringdown/analyser.mat"
    with pytest.raises(ValueError, match=r"Time_chan_2 \(4096\).*variable="):
        read(path)
    record = read(path, variable="Time_chan_2", skip=8)
    assert peak_hz(record.y, record.dt[0], 100, 400) == pytest.approx(212.09, abs=0.2)


def test_an_analyser_s_summed_times_give_its_rate(data_dir):
    record = read(data_dir / "ringdown/analyser.mat", variable="Time_chan_2", time="Time_domain")
    assert (record.dt, record.mask) == ((1 / 1280,), None)


def shift_of_peak(record, low, high):
    y = record.y if record.y.ndim == 1 else record.y[0]
    return record.to_ppm(peak_hz(y, record.dt[-1], *record.to_hz([low, high])))


@pytest.mark.parametrize(("carbon", "proton"), [(49.5, 3.33), (40.4, 2.27), (7.7, 1.07)])
def test_the_carbon_axis_of_an_hsqc_is_not_mirrored(data_dir, carbon, proton):
    record = read(data_dir / "nmr_hsqc/varian.fid")
    column = record.y @ np.exp(
        -2j * np.pi * record.to_hz(proton) * record.dt[1] * np.arange(record.y.shape[1])
    )
    # Other carbons share the proton's shift, so only the peak and its mirror image are compared.
    heights = [
        abs(column @ np.exp(-2j * np.pi * sign * record.to_hz(carbon, 0) * record.dt[0] * np.arange(64)))
        for sign in (1, -1)
    ]
    assert heights[0] > 10 * heights[1]


def test_a_leftover_list_leaves_a_plane(data_dir, tmp_path):
    for name in ("acqus", "acqu2s", "ser"):
        (tmp_path / name).symlink_to((data_dir / "nmr_jres/bruker" / name).resolve())
    (tmp_path / "fq1list").write_text("O 400.13\n1882.35\n")
    record = read(tmp_path)
    assert (record.snapshot_axis, record.time_unit) == (None, ("s", "s"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["nmr_1h", "nmr_naphthoic", "nmr_strychnine", "nmr_jres"])
def test_the_filter_delay_goes_after_nmrglues_conversion(data_dir, tmp_path, name):
    import nmrglue

    converter = nmrglue.convert.converter()
    header, stored = nmrglue.bruker.read(str(data_dir / name / "bruker"))
    converter.from_bruker(header, stored)
    nmrglue.pipe.write(str(tmp_path / "converted"), *converter.to_pipe())
    options = {"scheme": "phase-modulated"} if stored.ndim == 2 else {}
    converted, original = read(tmp_path / "converted", **options), read(data_dir / name / "bruker")
    np.testing.assert_allclose(converted.y[..., :100], original.y[..., :100], rtol=1e-6)


def test_a_jcamp_fid_is_its_bruker_original(data_dir):
    exported, original = (
        read(data_dir / "nmr_formats/naphthoic_fid.dx"),
        read(data_dir / "nmr_naphthoic/bruker"),
    )
    np.testing.assert_array_equal(exported.y, original.y)
    assert all(getattr(exported, name) == getattr(original, name) for name in ("dt", "start", "ppm", "scale"))


def test_a_jcamp_spectrum_is_refused(data_dir):
    with pytest.raises(ValueError, match="JCAMP-DX spectrum"):
        read(data_dir / "nmr_formats/spectrum.dx")


@pytest.mark.parametrize(
    ("file", "shifts", "tolerance"),
    [
        ("nmr_formats/rutin.jdf", [2.46, 3.30, 12.56], 0.01),
        ("nmr_formats/ibuprofen_fid.jdx", [0.9, 7.2], 0.06),  # a doublet, 0.11 ppm wide at 60 MHz
        ("mrs_nifti/metab.nii.gz", [2.01, 3.02], 0.01),
        ("mrs_nifti/wref_raw.nii.gz", [4.65], 0.05),
    ],
)
def test_known_shifts(data_dir, file, shifts, tolerance):
    record = read(data_dir / file)
    found = [shift_of_peak(record, shift - 0.3, shift + 0.3) for shift in shifts]
    np.testing.assert_allclose(found, shifts, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "shape", "step"),
    [
        ("decimal_comma.lvm", (2, 10), 3.90625e-5),
        ("two_times.lvm", (2, 3), 1.953125e-5),
        ("impact.lvm", (6, 8192), 0.000977),
        ("rigol_four_channels.csv", (4, 1200), 5e-10),
        ("rigol_increment.csv", (1400,), 5e-6),
        ("rigol_seconds.csv", (600,), 2e-8),
    ],
)
def test_instruments_need_no_option(data_dir, name, shape, step):
    record = read(data_dir / "instruments" / name)
    assert (record.y.shape, record.dt[-1], record.time_unit[-1]) == (shape, pytest.approx(step), "s")


def test_two_hammer_hits_stay_apart(data_dir):
    force = read(data_dir / "instruments/impact.lvm", channel="F").y
    assert np.abs(force).argmax(axis=1) == pytest.approx([85, 85], abs=3)
