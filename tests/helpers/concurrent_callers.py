"""Run by test_arguments.py in a process of its own, since a failure aborts or hangs."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import fastep


def work(seed):
    h = np.random.default_rng(seed).standard_normal((2000, 4, 4, 8), np.float32)
    return fastep.detect(h.sum(-1), h, 0.5, threads=2).estimate


if __name__ == "__main__":
    expected = [work(seed) for seed in range(24)]
    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_array_equal(list(threads.map(work, range(24))), expected)
    print("threads", flush=True)
    for method in sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()}):
        with multiprocessing.get_context(method).Pool(2) as pool:
            np.testing.assert_array_equal(pool.map_async(work, range(24)).get(120), expected)
        print(method, flush=True)
