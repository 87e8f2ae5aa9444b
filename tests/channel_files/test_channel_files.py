"""Channels from files."""

import errno
import mmap
import os
import pickle
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.special

import fastep
import naive
from common import DATA, FASTEP, scenario, write_scenario
from fastep._channel_files import file as channel_file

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
            parts = [("real", float), ("imag", float)] if np.iscomplexobj(array) else float
            records = np.ascontiguousarray(array.T).view(parts)
            file.create_dataset(name, data=records, compression="gzip").attrs["MATLAB_class"] = (
                np.bytes_("double")
            )
        file.create_dataset("note", data=np.ones((3, 1), "u2")).attrs["MATLAB_class"] = np.bytes_(
            "char"
        )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, arrays):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.update(arrays)


def append(path, *arrays):
    with open(path, "wb") as file:
        for array in arrays:
            np.save(file, array)


def declare(path, realizations):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_dataset("H", (realizations, 3, 2, 4), "f8", chunks=(99, 3, 2, 4), fillvalue=1)


def save_like_torch(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("h/data.pkl", pickle.dumps(Trap()))


def cells():
    array = np.empty(2, object)
    array[:] = [H, H]
    return array


WRITERS = {
    "c.npy": lambda path, a: np.save(path, np.ascontiguousarray(a)),
    "fortran.npy": lambda path, a: np.save(
        path, np.asfortranarray(a).astype(a.dtype.newbyteorder())
    ),
    "stored.npz": lambda path, a: np.savez(path, a),
    "compressed.npz": lambda path, a: np.savez_compressed(path, h=a),
    "v5.mat": lambda path, a: scipy.io.savemat(path, {"H": a, "note": "text"}),
    "v73.mat": lambda path, a: save_v73(path, H=a),
    "plain.h5": lambda path, a: save_hdf5(path, {"scene/H": a, "fc": 3.5e9, "name": "campus"}),
    "others.npz": lambda path, a: np.savez(path, H=a, scene="campus", fc=3.5e9, meta={"a": 1}),
    "struct.mat": lambda path, a: scipy.io.savemat(path, {"set": {"in": {"H": a}, "fc": 1.0}}),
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
        (None, H[:, None, :, :, :, None, None]),
        ("realizations, re_im, L, N, K", np.stack([H.real, H.imag], 1)),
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
            "is a struct",
        ),
        ("h.mat", lambda path: save_v73(path, H=H), {"variable": "G"}, 'no variable "G"'),
        ("h.mat", lambda path: path.write_text("# Created by Octave 7.3.0"), {}, "-v7"),
        ("h.mat", lambda path: scipy.io.savemat(path, {"H": cells()}), {}, "cell array"),
        ("h.mat", lambda path: scipy.io.savemat(path, {"H": H[0, 0]}, format="4"), {}, "MAT v4"),
        ("h.mat", lambda path: path.write_text("version https://git-lfs.github"), {}, "lfs pull"),
        ("h.pt", save_like_torch, {}, "torch.save"),
        ("h.csv", lambda path: path.write_text("1,2\n3,4\n"), {}, "numpy.save"),
        ("h.npy", lambda path: append(path, H, np.ones(7)), {}, "in number 2"),
        ("h.npy", lambda path: np.save(path, np.ones((5, 3, 2, 4, 2))), {}, "K, re_im]"),
        ("h.npy", lambda path: np.save(path, np.ones((5, 3, 2, 4, 1, 7))), {}, "1, realizations]"),
        ("h.h5", lambda path: declare(path, 10**11), {}, "limit of 1 TB"),
        ("h.h5", lambda path: declare(path, 10**8), {}, "never written"),
    ],
)
def test_bad_files_exit_2_with_the_cause(tmp_path, fastep_main, name, write, keys, message):
    write(tmp_path / name)
    path = write_scenario(
        tmp_path, network=NETWORK, channel={"model": "file", "path": name, **keys}
    )
    status, _, errors = fastep_main("run", path, "--out", tmp_path / "out")
    assert status == 2 and name in errors and message in errors and not (tmp_path / "out").exists()
    assert "damaged" not in errors.replace(str(tmp_path), "")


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


def test_appended_arrays_are_all_read(tmp_path, plain):
    append(tmp_path / "batches.npy", H[:2], H[2:2], H[2:])
    append(tmp_path / "single.npy", *H)
    assert run(tmp_path / "batches.npy").rows == run(plain).rows
    assert run(tmp_path / "single.npy", axes="L, N, K").rows == run(plain).rows
    plain.write_bytes(plain.read_bytes() + H.tobytes())
    with pytest.raises(fastep.InputError, match="1,920 further bytes"):
        run(plain)


def test_several_axes_count_as_realizations(tmp_path):
    h = naive.complex_normal(np.random.default_rng(0), 3, 3, 2, 4, 1, 5, 2)
    np.save(tmp_path / "h.npy", h)
    channel = {"model": "file", "path": str(tmp_path / "h.npy")}
    axes = "batch, L, N, K, time, subcarriers"
    file = channel_file.ChannelFile(scenario(network=NETWORK, channel=channel | {"axes": axes}))
    expected = h[..., 0, :, :].transpose(0, 4, 5, 1, 2, 3).reshape(30, 3, 2, 4)
    for end in range(1, 31):
        for first in range(end):
            assert (file.read(first, end) == expected[first:end]).all()


@pytest.mark.parametrize("compressed", [False, True])
def test_a_workspace_with_objects_and_a_name_twice(tmp_path, plain, compressed):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def saved(**variables):
        scipy.io.savemat(tmp_path / "h.mat", variables, do_compression=compressed)
        return (tmp_path / "h.mat").read_bytes()

    names = b"".join(element(1, name) for name in (b"site", b"MCOS", b"string"))
    string = element(14, element(6, struct.pack("<II", 17, 0)) + names)
    content = saved(H=2 * H[:3], mask=H.real > 0) + string + saved(H=H, s={"G": H})[128:]
    (tmp_path / "h.mat").write_bytes(content)
    for variable in (None, "H", "s.G"):
        assert run(tmp_path / "h.mat", variable=variable).rows == run(plain).rows


def test_too_little_address_space_is_not_called_damage(tmp_path, monkeypatch, fastep_main):
    def refuse(*_, **__):  # as the system does under `ulimit -v`
        raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))

    np.save(tmp_path / "h.npy", H)
    path = write_scenario(tmp_path, network=NETWORK, channel={"model": "file", "path": "h.npy"})
    monkeypatch.setattr(mmap, "mmap", refuse)
    status, _, errors = fastep_main("check", path)
    assert status == 2 and "h.npy: there is too little memory or address" in errors


@pytest.mark.skipif(sys.platform != "linux", reason="sets a limit that only Linux enforces")
def test_a_real_limit_on_address_space_is_named(tmp_path):
    np.lib.format.open_memmap(tmp_path / "h.npy", "w+", complex, (10**8, 3, 2, 4))
    path = write_scenario(tmp_path, network=NETWORK, channel={"model": "file", "path": "h.npy"})
    command = ["bash", "-c", 'ulimit -v 16000000; exec "$@"', "-", *FASTEP, "check", path]
    done = subprocess.run(command, capture_output=True, text=True)
    (tmp_path / "h.npy").unlink()
    assert done.returncode == 2 and "h.npy: there is too little memory or address" in done.stderr


@pytest.fixture
def walk(tmp_path):
    """Runs a user who walks away from its AP, and gives the true BER."""
    amplitude = 10 ** (np.linspace(25, -5, 15000) / 20)

    def simulate(stop, order=1):
        np.save(tmp_path / "h.npy", amplitude[::order].reshape(-1, 1, 1, 1))
        sizes = {"network": dict.fromkeys(NETWORK, 1), "detectors": "level4"}
        return run(tmp_path / "h.npy", sizes | {"sweep": {"snr_db": 0}, "stop": stop}).rows[0]

    return simulate, scipy.special.ndtr(-amplitude).mean()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "stop", [None, {"min_errors": 200, "min_ber": 1e-3}, {"relative_error": 0.3}]
)
def test_rules_and_defaults_end_after_whole_passes(walk, stop, order):
    row = walk[0](stop, order)
    assert row["realizations"] == 15000 and row["ber"] == pytest.approx(walk[1], rel=0.08)


@pytest.mark.parametrize(
    ("stop", "message"),
    [
        ({"realizations": 10000}, "only the first 10,000 of the file's 15,000"),
        ({"min_errors": 1e9, "max_realizations": 20000}, "first 5,000 .* 2 times and the others 1"),
    ],
)
def test_unequal_weights_are_pointed_out(walk, stop, message):
    with pytest.warns(UserWarning, match=message):
        walk[0](stop)
