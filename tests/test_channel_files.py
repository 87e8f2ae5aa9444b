"""Channels from files."""

import pickle
import sys

import numpy as np
import pytest
import scipy.io

import fastep
import naive
from conftest import DATA, scenario, write_scenario
from fastep._channels import file as channel_file

# The Octave files were saved by:
#   i = 1:120; H = reshape(sin(i) + 1j*cos(3*i), 6, 5, 4); single_user = H(:, :, 1);
#   save -v7 octave_v7.mat H single_user; save -v6 octave_v6.mat H
INDEX = np.arange(1, 121)
STACKED = (np.sin(INDEX) + 1j * np.cos(3 * INDEX)).reshape(6, 5, 4, order="F")
H = STACKED.reshape(3, 2, 5, 4).transpose(2, 0, 1, 3)
NETWORK = {"aps": 3, "antennas": 2, "users": 4}


def run(path, changes=None, **channel):
    options = {"network": NETWORK, "detectors": ["level1", "level4", "distributed_ep"]} | (
        changes or {}
    )
    return fastep.simulate(
        scenario(channel={"model": "file", "path": str(path), **channel}, **options)
    )


def save_v73(path, **variables):
    """As MATLAB lays such a file out."""
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            records = np.ascontiguousarray(array.T).view([("real", float), ("imag", float)])
            file.create_dataset(name, data=records, compression="gzip").attrs["MATLAB_class"] = (
                np.bytes_("double")
            )
        file.create_dataset("note", data=np.ones((3, 1), "u2")).attrs["MATLAB_class"] = np.bytes_(
            "char"
        )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "c.npy": lambda path, a: np.save(path, np.ascontiguousarray(a)),
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a).astype(">c16")),
    "stored.npz": lambda path, a: np.savez(path, a),
    "compressed.npz": lambda path, a: np.savez_compressed(path, h=a),
    "v5.mat": lambda path, a: scipy.io.savemat(path, {"H": a, "note": "text"}),
    "v73.mat": lambda path, a: save_v73(path, H=a),
}


@pytest.fixture
def plain(tmp_path):
    np.save(tmp_path / "plain.npy", H)
    return tmp_path / "plain.npy"


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("axes", "array"),
    [
        (None, H),
        ("(L·N, realizations, K)", STACKED),
        (["k", "antennas", "R", "APs"], H.transpose(3, 2, 0, 1)),
    ],
)
def test_every_format_and_axis_order_gives_the_same_counts(tmp_path, plain, name, axes, array):
    WRITERS[name](tmp_path / name, array)
    assert run(tmp_path / name, axes=axes).rows == run(plain).rows


def test_files_that_octave_saved(plain):
    axes = ["L*N", "realizations", "K"]
    assert (
        run(DATA / "octave_v7.mat", variable="H", axes=axes).rows
        == run(DATA / "octave_v6.mat", axes=axes).rows
        == run(plain).rows
    )
    np.save(plain, H[..., :1])
    one = {"network": NETWORK | {"users": 1}, "modulation": "16qam"}
    assert (
        run(DATA / "octave_v7.mat", one, variable="single_user", axes=axes).rows
        == run(plain, one).rows
    )
    scipy.io.savemat(plain.with_suffix(".mat"), {"H": H[..., 0]})
    assert run(plain.with_suffix(".mat"), one).rows == run(plain, one).rows


def test_values_are_used_unscaled_and_in_order(tmp_path, monkeypatch):
    gains = np.where(np.arange(50) % 2, 1e-6, 2e-6)
    np.save(tmp_path / "h.npy", gains.reshape(50, 1, 1, 1))
    options = {
        "network": dict.fromkeys(NETWORK, 1),
        "stop": {"realizations": 100_000},
        "detectors": "level4",
    }
    whole = run(tmp_path / "h.npy", options | {"sweep": {"snr_db": 120}})
    assert whole["ber"][0] == pytest.approx((0.158655 + 0.022750) / 2, rel=0.03)
    physical = run(
        tmp_path / "h.npy",
        options | {"sweep": {"tx_power_dbm": 20}},
        bandwidth_hz=1e7,
        noise_figure_db=4,
    )
    assert physical["bit_errors"] == whole["bit_errors"]
    monkeypatch.setattr(channel_file, "PIECE_ENTRIES", 16)
    options["stop"] = {"realizations": 333}
    pieces = run(tmp_path / "h.npy", options | {"sweep": {"snr_db": 120}})
    monkeypatch.undo()
    assert pieces.rows == run(tmp_path / "h.npy", options | {"sweep": {"snr_db": 120}}).rows


def test_clusters_on_a_file_use_its_mean_gains(tmp_path):
    h = (
        naive.complex_normal(np.random.default_rng(0), 500, 4, 2, 4)
        * np.where(np.eye(4), 1, 0.003)[:, None]
    )
    np.save(tmp_path / "h.npy", h)
    options = {"network": {"aps": 4, "antennas": 2, "users": 4}, "stop": {"realizations": 20000}}
    clustered = run(tmp_path / "h.npy", options | {"clustering": {"scheme": "dcc", "pilots": 1}})
    np.testing.assert_allclose(clustered["ber"], run(tmp_path / "h.npy", options)["ber"], rtol=0.02)


def test_error_bars_do_not_shrink_by_reusing_channels(tmp_path):
    options = {
        "network": {"aps": 2, "antennas": 2, "users": 3},
        "detectors": "level4",
        "sweep": {"snr_db": 4},
    }
    truth, covered = fastep.simulate(scenario(stop={"realizations": 1e6}, **options))["ber"], 0
    for seed in range(40):
        np.save(
            tmp_path / "h.npy",
            naive.complex_normal(np.random.default_rng(seed), 60, 2, 2, 3) / np.sqrt(3),
        )
        results = run(tmp_path / "h.npy", options | {"stop": {"realizations": 30000}})
        covered += results["ber_low"] < truth < results["ber_high"]
    assert covered >= 35


def test_the_path_is_relative_to_the_scenario(tmp_path, plain):
    (tmp_path / "scenarios").mkdir()
    path = write_scenario(
        tmp_path / "scenarios", network=NETWORK, channel={"model": "file", "path": "..\\plain.npy"}
    )
    assert fastep.simulate(path).rows == run(plain).rows[2:]


def test_changed_channels_are_another_scenario(tmp_path, plain):
    s = scenario(network=NETWORK, channel={"model": "file", "path": str(plain)})
    fastep.simulate(s, tmp_path / "out")
    np.save(plain, 2 * H)
    with pytest.raises(fastep.InputError, match="channel file's values"):
        fastep.simulate(s, tmp_path / "out")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def with_nan():
    h = H.copy()
    h[4, 2, 1, 3] = np.nan
    return h


@pytest.mark.parametrize(
    ("name", "write", "keys", "message"),
    [
        *(
            (name, lambda path, w=writer: w(path, with_nan()), {}, "NaN")
            for name, writer in WRITERS.items()
        ),
        ("h.npy", lambda path: None, {}, "No such file"),
        ("h.npy", lambda path: np.save(path, [Trap()], allow_pickle=True), {}, "pickled"),
        ("h.npz", lambda path: np.savez_compressed(path, [Trap()]), {}, "pickled"),
        ("h.npy", lambda path: path.write_bytes(pickle.dumps(Trap())), {}, "is not a .npy"),
        (
            "h.npy",
            lambda path: np.save(path, STACKED),
            {},
            "if it is [L*N, realizations, K], say so",
        ),
        ("h.npy", lambda path: np.save(path, H[0]), {}, "if it is [L, N, K] or"),
        ("h.npy", lambda path: np.save(path, H[:0]), {}, "empty"),
        ("h.npy", lambda path: np.save(path, 0 * H), {}, "zero"),
        ("h.npz", lambda path: np.savez(path, a=H, b=H), {}, "it holds a, b; name one"),
        (
            "h.mat",
            lambda path: scipy.io.savemat(path, {"H": H}),
            {"variable": "G"},
            'no variable "G"; it holds H',
        ),
        (
            "h.mat",
            lambda path: scipy.io.savemat(path, {"H": {"a": 1}}),
            {"variable": "H"},
            "not a full numeric array",
        ),
        ("h.mat", lambda path: save_v73(path, H=H), {"variable": "G"}, 'no variable "G"'),
        ("h.mat", lambda path: path.write_text("# Created by Octave 7.3.0"), {}, "-v7"),
    ],
)
def test_bad_files_exit_2_with_the_cause(tmp_path, fastep_main, name, write, keys, message):
    write(tmp_path / name)
    path = write_scenario(
        tmp_path, network=NETWORK, channel={"model": "file", "path": name, **keys}
    )
    status, _, errors = fastep_main("run", path, "--out", tmp_path / "out")
    assert status == 2 and name in errors and message in errors and not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0, 0.02, 0.2, 0.6, 0.95])
def test_truncated_files(tmp_path, name, share):
    path = tmp_path / name
    WRITERS[name](path, H)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(fastep.InputError, match="truncated"):
        run(path)


def test_an_ambiguous_shape_is_not_guessed(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((3, 3)))
    with pytest.raises(fastep.InputError, match="ambiguous"):
        run(tmp_path / "h.npy", {"network": {"aps": 3, "antennas": 1, "users": 1}})


def test_v73_without_h5py_names_the_extra(tmp_path, monkeypatch):
    save_v73(tmp_path / "h.mat", H=H)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(fastep.InputError, match="hdf5 extra"):
        run(tmp_path / "h.mat")
