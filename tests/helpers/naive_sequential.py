"""Sequential EP, word for word: every posterior is renewed after every layer."""

import numpy as np

import naive


def nodes_of(y, h, served, groups):
    """Each AP's or group's (y, H, served users)."""
    aps = len(h)
    h = naive.masked(h, served)
    number = np.arange(aps) if groups is None else np.array(groups)
    number = np.arange(aps) * number // aps if number.ndim == 0 else number
    return [
        (np.concatenate(y[mine]), np.concatenate(h[mine]), served[mine].any(axis=0))
        for mine in (number == each for each in np.unique(number))
    ]


def attempt(nodes, noise_var, modulation, prior_llr, layers, temperatures, damping, tolerance):
    """r, 1/P and the passes taken."""
    users = len(nodes[0][2])
    m, v = np.zeros(users, complex), np.ones(users)
    if prior_llr is not None:
        m, v = naive.moments(np.zeros(users), np.full(users, 1e30), modulation, prior_llr)
    u = np.tile(np.maximum(v, 1e-6), (len(nodes), 1))
    a = np.tile(m, (len(nodes), 1))
    p, e = np.zeros_like(u), np.zeros_like(a)
    is_heard = np.zeros(users, bool)
    previous = None
    for t, temperature in enumerate(temperatures):
        for layer in layers:
            for l in layer:
                for k in np.flatnonzero(nodes[l][2] & is_heard):
                    precision = 1 / v[k] - p[l, k]
                    if precision > 1e-3:
                        mean = (m[k] / v[k] - e[l, k]) / precision
                        u[l, k] = (1 - damping) / precision + damping * u[l, k]
                        a[l, k] = (1 - damping) * mean + damping * a[l, k]
            for l in layer:
                y, h, own = nodes[l]
                mu, d = naive.lmmse(y, h[:, own], noise_var, 1 / u[l, own], (a / u)[l, own])
                p[l, own] = 1 / d - 1 / u[l, own]
                e[l, own] = mu / d - (a / u)[l, own]
                is_heard |= own
            total = np.where(is_heard, p.sum(axis=0), 1e-30)
            r = e.sum(axis=0) / total
            m, v = naive.moments(r, temperature / total, modulation, prior_llr)
            v = np.maximum(v, 1e-6 / total)
        if tolerance and t and abs(m - previous).max() < tolerance:
            break
        previous = m
    return r, 1 / total, t + 1


def misfit(nodes, noise_var, modulation, prior_llr, r, variance):
    best = naive.log_posterior(r, variance, modulation, prior_llr).argmax(axis=-1)
    x = naive.constellation(modulation)[1][best]
    return sum(np.sum(abs(y - h @ x) ** 2) for y, h, own in nodes if own.any()) / noise_var


def sequential_ep(
    y, h, noise_var, modulation, served=None, prior_llr=None, iterations=5, damping=0.0,
    tolerance=0.0, temperature=2.0, cooling=0.2, layers="all", restarts=4, groups=None,
    variance="per_user",
):  # fmt: skip
    """r, 1/P and the passes of all attempts."""
    assert variance == "per_user"
    served = np.ones(h.shape[::2], bool) if served is None else np.asarray(served, bool)
    nodes = nodes_of(y, h, served, groups)
    n = len(nodes) if layers == "all" else min(layers, len(nodes))
    in_order = [range(i * len(nodes) // n, (i + 1) * len(nodes) // n) for i in range(n)]
    given = (nodes, noise_var, modulation, prior_llr)

    def detected(order, passes, hottest, cooling):
        temperatures = [max(1, hottest - cooling * t) for t in range(passes)]
        return attempt(*given, order, temperatures, damping, tolerance)

    *best, passes = detected(in_order, iterations, temperature, cooling)
    least = misfit(*given, *best)
    antennas = sum(len(y) for y, _, own in nodes if own.any())
    for j in range(1, restarts + 1):
        if least <= antennas + (3 + 2 * j) * np.sqrt(antennas):
            break
        length = 2**j * iterations
        order = in_order[::-1] if j % 2 else in_order
        *found, taken = detected(order, length, temperature + j, (temperature + j - 1) / length)
        passes += taken
        if misfit(*given, *found) < least:
            best, least = found, misfit(*given, *found)
    return *best, passes
