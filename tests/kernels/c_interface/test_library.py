"""libfastep from C, C++, Octave, and on other CPUs."""

import ctypes
import importlib.util
import platform
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.io

import fastep
from common import FASTEP, ROOT, cli, reference, snippets, transmission
from fastep_kernels._c_interface.entry_points import NAMES
from fastep_kernels._c_interface.target import resolve
from fastep_kernels._c_interface.texts import header

ARM = "aarch64-linux-gnu"
CALLER = ROOT / "tests/helpers/library_caller.c"


def needs(*tools):
    missing = [each for each in tools if not shutil.which(each)]
    return pytest.mark.skipif(bool(missing), reason=f"{', '.join(missing)} not installed")


on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="not an x86-64 machine")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="libfastep is for Linux"),
    needs("cc", "ld", "nm"),
]


def sh(command, folder, **options):
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, **options)
    assert done.returncode == 0, done.stderr.decode() + done.stdout.decode(errors="replace")
    return done.stdout


def built(folder, *flags):
    subprocess.run([*FASTEP, "build-library", "--out", folder, *flags], check=True)
    return folder


@pytest.fixture(scope="module")
def lib(tmp_path_factory):
    return built(tmp_path_factory.mktemp("library"))


def assert_matches_python(command, folder):
    """The caller prints r and the LLRs of three ways, in each precision."""
    y, h, _ = transmission(3, 37, 3, 2, 5, "16qam")
    out = np.array(sh(command, folder, input=y.tobytes() + h.tobytes()).split(), float)
    plain, annealed = (
        fastep.detect(y, h, 0.1, "16qam", f"{m}_ep") for m in ("distributed", "annealed")
    )
    wanted = [
        np.r_[d.estimate.view(float).ravel(), d.llr.ravel()] for d in (plain, annealed, annealed)
    ]
    double, single = out.reshape(2, 3, -1)
    np.testing.assert_allclose(double, wanted, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(single, wanted, rtol=5e-3, atol=5e-3)


@needs("pkg-config")
def test_c_with_pkg_config(lib):
    flags = sh("PKG_CONFIG_PATH=. pkg-config --cflags --libs fastep", lib).decode().strip()
    sh(f"cc -std=c99 -Wall -Wextra -Werror -pedantic {CALLER} {flags} -o c", lib)
    assert_matches_python("LD_LIBRARY_PATH=. ./c", lib)


@needs("cmake", "c++", "make")
@pytest.mark.parametrize("target", ["fastep", "static"])
def test_cpp_with_cmake(lib, tmp_path, target):
    shutil.copy(CALLER, tmp_path / "caller.cpp")
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(t CXX)\nfind_package(fastep 0.1 REQUIRED)\n"
        f"add_executable(t caller.cpp)\ntarget_link_libraries(t fastep::{target})\n"
    )
    sh(f"cmake -DCMAKE_PREFIX_PATH={lib} . && make", tmp_path)
    assert_matches_python("./t", tmp_path)


def test_the_manuals_program_prints_what_it_shows(lib, tmp_path):
    _, (_, program), (_, commands), (_, shown), *_ = snippets(ROOT / "docs/library.md")
    (tmp_path / "main.c").write_text(program)
    shutil.copytree(lib, tmp_path / "lib")
    assert sh(commands.replace("cc ", "cc -Wall -Wextra -Werror "), tmp_path).decode() == shown


def test_it_stands_alone(lib):
    assert not re.search(
        r"(?i)\b_?Py|NRT|numba|alloc", sh("nm libfastep.so libfastep.a", lib).decode()
    )
    exported = set(sh("nm -Dj --defined-only libfastep.so", lib).decode().split())
    declared = set(re.findall(r"(?m)^int\d+_t (\w+)\(", header()))
    assert exported == declared == {*NAMES, "fastep_cpu_supported"}
    assert set(re.findall(r"NEEDED +(\w+)", sh("objdump -p libfastep.so", lib).decode())) <= {
        "libc",
        "libm",
    }
    _, data, zeroed = sh("size libfastep.a", lib).splitlines()[1].split()[:3]
    assert (int(data), int(zeroed)) == (0, 0)


def test_threads_and_refusals(lib):
    function, (y, h, _) = (
        ctypes.CDLL(lib / "libfastep.so").fastep_ep_f64,
        transmission(1, 500, 4, 4, 8),
    )

    def call(size=56, temperature=1.0):
        options = np.r_[np.array([size, 2, 5, 0, 0, 0], "i4").view(float), 0.1, 0, temperature, 0]
        r, work = np.empty((500, 8), complex), np.empty(1 << 20, np.uint8)
        arrays = (y, h, np.full((500, 4), 0.1), None, None, options, r, np.empty((500, 8)), work)
        pointers = [None if a is None else ctypes.c_void_p(a.ctypes.data) for a in arrays]
        return function(
            *map(ctypes.c_int64, (500, 4, 4, 8)), *pointers, ctypes.c_int64(work.size)
        ), r

    for status, r in ThreadPoolExecutor(4).map(call, [56] * 16):
        assert status == 0 and np.allclose(r, fastep.detect(y, h, 0.1).estimate, atol=1e-10)
    assert [call(48)[0], call(64)[0], call(temperature=np.nan)[0]] == [2, 2, 2]


def test_the_fronthaul_example(lib):
    out = sh(
        f"cc -Wall -Werror {ROOT}/examples/fronthaul.c -I. libfastep.a -lm -pthread -o f && ./f",
        lib,
    )
    assert int(out.split()[0]) < 10


@on_x86
@needs("qemu-x86_64")
def test_an_older_cpu_gets_a_status(lib):
    if resolve("x86_64", None).level < "x86-64-v3":
        pytest.skip("this CPU is as old")
    sh(f"cc {CALLER} -I. libfastep.a -lm -o old", lib)
    assert (
        subprocess.run(["qemu-x86_64", "-cpu", "Nehalem", lib / "old"], input=b"").returncode == 7
    )


@needs(f"{ARM}-gcc", "qemu-aarch64")
def test_arm(tmp_path):
    sh(f"{ARM}-gcc -static {CALLER} -I. libfastep.a -lm -o c", built(tmp_path, "--target", ARM))
    assert_matches_python("qemu-aarch64 ./c", tmp_path)


@on_x86
def test_cpu_names_give_their_instruction_sets():
    names = ("x86-64", "nehalem", "sandybridge", "haswell", "znver3", "knl", "znver4", "x86-64-v4")
    assert [resolve("x86_64", name).level[-1] for name in names] == list("42233344")


@pytest.mark.parametrize(
    ("flags", "env", "message"),
    [
        (["--cpu", "zen9"], {}, "'zen9' is no"),
        (["--target", "x86_64-windows"], {}, "the target must be"),
        ([], {"PATH": ""}, "no linker"),
    ],
)
def test_what_cannot_be_built_is_named(tmp_path, flags, env, message):
    done = cli("build-library", "--out", tmp_path / "out", *flags, env=env)
    assert done.returncode == 2 and message in done.stderr and not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def octave(lib):
    sh("mkoctfile --mex -Wall -Werror fastep_detect.c libfastep.a", lib)

    def run(code, **given):
        scipy.io.savemat(lib / "in.mat", given)
        (lib / "job.m").write_text(f"load in.mat\n{code}\nsave -v7 out.mat")
        sh("octave-cli --no-init-file job.m", lib)
        return scipy.io.loadmat(lib / "out.mat")

    return run


def complex_of(parts):
    return np.array(parts["real"]) + 1j * np.array(parts["imag"])


@needs("mkoctfile", "octave-cli")
@pytest.mark.parametrize("case", reference("distributed_ep.json"))
def test_octave_gives_the_reference(octave, case):
    code = "".join(
        f"[r(:,{i}), v(:,{i})] = fastep_detect(y, H, s2, 'Modulation', m, 'served', served, "
        f"'variance', '{e['variance']}', 'damping', {e['damping']}, "
        f"'iterations', {e['iterations']});"
        for i, e in enumerate(case["expected"], 1)
    )
    y, h = complex_of(case["y"]), complex_of(case["h"])
    served = np.array(case["served"] or np.ones(h.shape[::2]), bool)
    out = octave(
        code,
        y=y.T,
        H=h.transpose(1, 2, 0),
        s2=case["noise_var"],
        m=case["modulation"],
        served=served,
    )
    np.testing.assert_allclose(
        out["r"].T, [complex_of(e["estimate"]) for e in case["expected"]], atol=1e-6
    )
    np.testing.assert_allclose(out["v"].T, [e["estimate_var"] for e in case["expected"]], atol=1e-6)


@needs("mkoctfile", "octave-cli")
def test_octaves_habits(octave):
    (y, h, _), rng = transmission(2, 70, 3, 2, 4), np.random.default_rng(0)
    noise, prior = rng.uniform(0.1, 0.3, (70, 3)), rng.normal(size=(70, 4, 2))
    out = octave(
        """[~, ~, llr] = fastep_detect(y, H, noise, 'method', 'annealed_ep', 'prior_llr', prior);
        shared = fastep_detect(reshape(single(y), 2, 3, 7, 10), H(:,:,:,1), noise(:,1)');
        one_ap = fastep_detect(real(y(:,1,1)), real(H(:,:,1,1)), 0.1, 'method', 'Level 4');
        none = fastep_detect(zeros(2, 3, 0), H(:,:,:,1), 1); text = help('fastep_detect');""",
        y=y.T,
        H=h.transpose(2, 3, 1, 0),
        noise=noise.T,
        prior=prior.T,
    )
    assert np.allclose(
        out["llr"].T, fastep.detect(y, h, noise, method="annealed_ep", prior_llr=prior).llr
    )
    assert out["shared"].dtype == np.complex64 and out["shared"].shape == (4, 7, 10)
    assert np.allclose(
        out["shared"].T.reshape(70, 4), fastep.detect(y, h[0], noise[0]).estimate, atol=5e-3
    )
    assert np.allclose(
        out["one_ap"].T, fastep.detect(y[0, :1].real, h[0, :1].real, 0.1, method="level4").estimate
    )
    assert out["none"].shape == (4, 0) and "POSITIVE MEANS 1" in out["text"][0]


@needs("mkoctfile", "octave-cli")
def test_the_manuals_way_from_stacked_channels(octave):
    y, h, _ = transmission(3, 7, 3, 2, 4)
    (code,) = (each for _, each in snippets(ROOT / "docs/library.md") if "permute" in each)
    stacked = {"y_stacked": y.reshape(7, 6).T, "H_stacked": h.reshape(7, 6, 4).swapaxes(0, 1)}
    out = octave(code, **stacked, N=2, L=3, noise_var=0.1)
    assert np.allclose(out["r"].T, fastep.detect(y, h, 0.1).estimate)


@needs("mkoctfile", "octave-cli")
def test_bad_input_is_an_octave_error(octave):
    calls = [
        *(
            "y, H",
            "y', H, 1",
            "y, [], 1",
            "{y}, H, 1",
            "sparse(y), H, 1",
            "int8(y), H, 1",
            "y, H, -1",
        ),
        *("y, H, []", "y, H, 1i", "y * NaN, H, 1", "y, cat(4, H, H), 1", "y, H, 1, 'damping'"),
        *(
            "y, H, 1, 3, 3",
            "y, H, 1, 'dumping', 0",
            "y, H, 1, 'iterations', 2.5",
            "y, H, 1, 'damping', []",
        ),
        *("y, H, 1, 'served', ones(4, 3)", "y, H, 1, 'prior_llr', 1", "y, H, 1, 'method', {}"),
        *("y, H, 1, 'method', 'level4', 'damping', 0", "y, H, 1, 'cooling', 1, 'cooling', 2"),
        "cat(3, y, y, y), H, [1 2 3]",
    ]
    code = "".join(
        f"try, fastep_detect({each}); catch e, n += strcmp(e.identifier, 'fastep:input'); end\n"
        for each in calls
    )
    assert octave(f"n = 0;\n{code}clear e", y=np.ones((2, 3)), H=np.ones((2, 4, 3)))["n"] == len(
        calls
    )


@pytest.mark.parametrize(
    ("system", "machine", "flags", "message"),
    [
        ("darwin", "arm64", [], "only on Linux"),
        ("win32", "AMD64", ["--target", "x86_64-linux-gnu"], "only on Linux"),
        ("linux", "ppc64le", [], "not built for this machine's ppc64le"),
    ],
)
def test_the_library_names_what_it_needs(
    tmp_path, fastep_main, monkeypatch, system, machine, flags, message
):
    importlib.import_module("fastep_kernels.library")
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr("platform.machine", lambda: machine)
    status, _, errors = fastep_main("build-library", "--out", tmp_path / "lib", *flags)
    assert status == 2 and message in errors and not (tmp_path / "lib").exists()


@needs("mkoctfile", "octave-cli")
def test_sequential_ep_in_octave(octave):
    y, h, _ = transmission(2, 70, 4, 2, 8, "16qam", 0.002)
    out = octave(
        """given = {y, H, 0.002, 'modulation', '16qam', 'method', 'sequential_ep'};
        plain = fastep_detect(given{:}, 'layers', 'all');
        grouped = fastep_detect(given{:}, 'groups', 3, 'layers', 2, 'restarts', 1);
        try, fastep_detect(given{:}, 'variance', 'scalar'); catch e, scalar = e.message; end
        try, fastep_detect(given{:}, 'groups', 5); catch e, many = e.message; end""",
        y=y.T,
        H=h.transpose(2, 3, 1, 0),
    )
    given = (y, h, 0.002, "16qam", "sequential_ep")
    assert fastep.detect(*given).passes.max() > 5
    assert np.allclose(out["plain"].T, fastep.detect(*given).estimate)
    assert np.allclose(
        out["grouped"].T, fastep.detect(*given, groups=3, layers=2, restarts=1).estimate
    )
    assert "update at once" in out["scalar"][0] and "more than the 4 APs" in out["many"][0]
