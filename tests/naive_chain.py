"""A literal NumPy version of a whole simulation, on the same draws as the kernels."""

import numpy as np
from scipy.linalg import toeplitz

import naive

FADING, SYMBOLS, NOISE, PILOT_NOISE, USER_PLACES, AP_PLACES, SHADOWING = range(7)
STATISTICS = 8


def philox(counter, key):
    c, k = list(counter), [key & 0xFFFFFFFF, key >> 32]
    for _ in range(10):
        (high0, low0), (high1, low1) = (
            divmod(0xD2511F53 * c[0], 2**32),
            divmod(0xCD9E8D57 * c[2], 2**32),
        )
        c = [high1 ^ c[1] ^ k[0], low1, high0 ^ c[3] ^ k[1], low0]
        k = [(k[0] + 0x9E3779B9) % 2**32, (k[1] + 0xBB67AE85) % 2**32]
    return c


def words(seed, stream, realization, index):
    return philox((index, stream, realization % 2**32, realization >> 32), seed)


def uniforms(*where):
    return (np.array(words(*where)) + 0.5) / 2**32


def normals(seed, stream, realization, vector, count):
    pairs = (count + 1) // 2
    u = np.concatenate(
        [uniforms(seed, stream, realization, vector * pairs + i) for i in range(pairs)]
    )
    return (np.sqrt(-np.log(u[0::2])) * np.exp(2j * np.pi * (u[1::2] - 0.5)))[:count]


def correlation(antennas, angle, spread, spacing=0.5):
    delta = np.linspace(-9, 9, 1801)
    weight = np.exp(-(delta**2) / 2)
    phases = np.exp(
        2j * np.pi * spacing * np.arange(antennas)[:, None] * np.sin(angle + spread * delta)
    )
    row = phases @ weight / weight.sum()
    return toeplitz(row.conj(), row)


def clusters(gain, pilots, threshold_db=40):
    users, master, pilot = gain.shape[1], gain.argmax(0), []
    for k in range(users):
        load = [sum(gain[master[k], i] for i in range(k) if pilot[i] == t) for t in range(pilots)]
        pilot.append(k if k < pilots else int(np.argmin(load)))
    pilot = np.array(pilot)
    served = np.arange(len(gain))[:, None] == master
    for l in range(len(gain)):
        for t in set(pilot):
            group = np.flatnonzero(pilot == t)
            k = group[gain[l, group].argmax()]
            if (
                not served[l, group].any()
                and 10 * np.log10(gain[l, k] / gain[master[k], k]) >= -threshold_db
            ):
                served[l, k] = True
    return pilot, served


def urban(s, number):
    """Gains (L, K) and correlation matrices (L, K, N, N)."""
    c, aps, users = s.channel, s.network.aps, s.network.users

    def places(given, stream, count):
        if given == "random":
            return c.side_m * np.array(
                [uniforms(s.seed, stream, number, i)[:2] @ [1, 1j] for i in range(count)]
            )
        if given == "grid":
            centres = (np.arange(round(count**0.5)) + 0.5) * c.side_m / count**0.5
            return (centres + 1j * centres[:, None]).ravel()
        return np.array(given) @ [1, 1j]

    def nearest(difference):
        shifts = (
            [0]
            if not c.wrap_around
            else [c.side_m * (x + 1j * y) for x in (-1, 0, 1) for y in (-1, 0, 1)]
        )
        images = difference[..., None] + shifts
        return np.take_along_axis(images, abs(images).argmin(-1)[..., None], -1)[..., 0]

    user = places(c.user_positions, USER_PLACES, users)
    ray = nearest(user - places(c.ap_positions, AP_PLACES, aps)[:, None])
    white = [
        normals(s.seed, SHADOWING, number, i, 1)[0].real * np.sqrt(2) for i in range(aps * users)
    ]
    factor = np.linalg.cholesky(2 ** (-abs(nearest(user - user[:, None])) / c.decorrelation_m))
    gain_db = c.gain_at_1m_db - 10 * c.path_loss_exponent * np.log10(
        np.hypot(abs(ray), c.ap_height_m)
    )
    gain_db += c.shadowing_db * np.reshape(white, (aps, users)) @ factor.T
    spread = np.radians(c.angular_spread_deg)
    r = [
        [correlation(s.network.antennas, angle, spread, c.antenna_spacing) for angle in row]
        for row in np.angle(ray)
    ]
    return 10 ** (gain_db / 10), np.array(r)


class Drop:
    """One drop at one sweep point, in physical units."""

    def __init__(self, s, number, level):
        self.s, self.number = s, number
        aps, n, users = self.shape = s.network.aps, s.network.antennas, s.network.users
        self.gain, r = np.full((aps, users), 1 / users), np.eye(n)
        if s.channel.model == "urban_micro":
            self.gain, r = urban(s, number)
        scale, self.noise = np.ones(users), 1.0
        if s.sweep.key == "snr_db":
            scale = 1 / (users * self.gain.mean(0))
        else:
            scale = (self.gain.sum(0) / self.gain.sum(0).min()) ** -s.power.control_exponent
            self.noise = (
                10 ** (-174 / 10) * s.channel.bandwidth_hz * 10 ** (s.channel.noise_figure_db / 10)
            )
        scale = scale * 10 ** (np.array(s.power.offsets_db) / 10)
        fixed = s.csi.pilot_snr_db if s.sweep.key == "snr_db" else s.csi.pilot_power_dbm
        self.power, self.pilot_power = (
            scale * 10 ** (x / 10) for x in (level, level if fixed is None else fixed)
        )
        self.tau = s.pilots or users
        self.pilot, self.served = clusters(self.gain, self.tau, s.clustering.threshold_db)
        if s.clustering.scheme == "all":
            self.served = np.ones_like(self.served)
        self.r = self.gain[..., None, None] * r
        load = 1e-10 * (s.channel.model == "urban_micro") * self.gain[..., None, None] * np.eye(n)
        self.factor = np.linalg.cholesky(self.r + load)
        if s.clustering.unserved == "absent":
            self.r, self.factor = (
                each * self.served[..., None, None] for each in (self.r, self.factor)
            )
        self.estimator, self.error = np.zeros((2, *self.r.shape), complex)
        for l, k in np.ndindex(aps, users) if s.csi.model != "perfect" else ():
            sharing = np.flatnonzero(self.pilot == self.pilot[k])
            psi = self.tau * sum(
                self.pilot_power[i] * self.r[l, i] for i in sharing
            ) + self.noise * np.eye(n)
            energy, own = self.pilot_power[k] * self.tau, self.r[l, k]
            if s.csi.model == "mmse":
                self.estimator[l, k] = np.sqrt(energy) * own @ np.linalg.inv(psi)
                self.error[l, k] = own - energy * own @ np.linalg.inv(psi) @ own
            else:
                self.estimator[l, k], self.error[l, k] = (
                    np.eye(n) / np.sqrt(energy),
                    psi / energy - own,
                )
        weighted = self.power[:, None, None] * np.array([self.error, self.r])
        self.alone = self.noise * np.eye(n) + np.einsum("lk,lkij->lij", self.served, weighted[0])
        self.covariance = self.alone + np.einsum("lk,lkij->lij", ~self.served, weighted[1])

    def channels(self, realization, stream=0, rng=None):
        """The true and the known channel (L, N, K), with the data powers folded in."""
        aps, n, users = self.shape

        def draw(kind, count):
            if rng:
                return naive.complex_normal(rng, aps, count, n)
            vectors = [
                normals(self.s.seed, kind + stream, realization, i, n) for i in range(aps * count)
            ]
            return np.reshape(vectors, (aps, count, n))

        h = known = np.einsum("lkij,lkj->lik", self.factor, draw(FADING, users))
        if self.s.csi.model != "perfect":
            count = min(self.tau, users)
            sends = (self.pilot == np.arange(count)[:, None]) * np.sqrt(self.pilot_power * self.tau)
            y = np.einsum("lik,tk->lti", h, sends) + np.sqrt(self.noise) * draw(PILOT_NOISE, count)
            known = np.einsum("lkij,lkj->lik", self.estimator, y[:, self.pilot])
        return h * np.sqrt(self.power), known * np.sqrt(self.power)

    def responses(self, h, known):
        """g[l, k, i] = v_lkᴴh_li, and the combiners' noise powers."""
        v = np.array(
            [
                naive.combiners(*each)
                for each in zip(naive.masked(known, self.served), self.covariance, strict=True)
            ]
        )
        gain = np.einsum("lnk,lnk->lk", v.conj(), known).real
        return np.einsum("lnk,lni->lki", v.conj(), h), self.noise * (abs(v) ** 2).sum(1), gain

    def level3_weights(self, fades, rng=None):
        """From the kernels' fades, zeroing the means that must vanish; or plainly from `rng`."""
        draws = [self.channels(self.number * fades + i, STATISTICS, rng) for i in range(fades)]
        g, noise, gain = map(np.array, zip(*(self.responses(*each) for each in draws), strict=True))
        if self.s.csi.model == "perfect" and not rng:
            return self.served / (1 - gain.mean(0))
        weights = np.zeros(self.served.shape, complex)
        for k in range(self.shape[2]):
            own = g[:, self.served[:, k], k]
            matrix = np.einsum("fli,fmi->lm", own, own.conj()) / fades
            if not rng:
                means = own.mean(0)[:, self.pilot == self.pilot[k]]
                matrix = np.where(np.eye(len(matrix)), matrix, means @ means.conj().T)
            matrix += np.diag(noise[:, self.served[:, k], k].mean(0))
            weights[self.served[:, k], k] = np.linalg.solve(matrix, own[..., k].mean(0))
        return weights

    def detect(self, curve, h, known, x, noise, weights):
        detector, served = curve.detector, self.served
        y = h @ x + noise
        if detector.type == "pmmse":
            return naive.pmmse(y, known, self.noise, served, self.power[:, None, None] * self.error)
        genie = detector.type == "genie"
        whitener = np.linalg.inv(np.linalg.cholesky(self.alone if genie else self.covariance))
        y, known = (
            np.einsum("lij,lj->li", whitener, naive.masked(h, served) @ x + noise if genie else y),
            whitener @ known,
        )
        if genie:
            return naive.genie(y, known, 1.0, x, served)
        if detector.type == "level4":
            return naive.level4(y, known, 1.0, served)
        if detector.is_ep:
            options = {
                "variance": detector.variance,
                "damping": detector.damping,
                "tolerance": detector.tolerance,
            }
            return getattr(naive, detector.type)(
                y,
                known,
                1.0,
                curve.modulation,
                served=served,
                iterations=curve.iterations,
                **options,
            )
        strongest = np.arange(len(h))[:, None] == self.gain.argmax(0)
        return naive.local(
            y,
            known,
            1.0,
            {"level1": strongest, "level2": served, "level3": weights}[detector.type],
            served,
        )


def simulate(s, curves, level):
    """For each curve: bit errors by user, symbol errors, squared error. And the sum of the NMSE."""
    aps, n, users = s.network.aps, s.network.antennas, s.network.users
    totals, nmse, drop = np.zeros((len(curves), users + 2)), 0.0, None
    for realization in range(s.stop.cap):
        number = realization // s.unit if s.channel.model == "urban_micro" else 0
        if drop is None or drop.number != number:
            drop = Drop(s, number, level)
            symmetric = s.channel.model == "iid" and s.clustering.scheme == "all"
            fades = [c.detector.statistics_fades for c in curves if c.detector.type == "level3"]
            weights = drop.served if symmetric or not fades else drop.level3_weights(fades[0])
        h, known = drop.channels(realization)
        error = ((abs(h - known) ** 2).sum(1) * drop.served).sum(0)
        nmse += np.mean(error / (n * drop.power * (drop.gain * drop.served).sum(0)))
        for symbol in range(s.symbols_per_realization):
            noise = np.sqrt(drop.noise) * normals(
                s.seed, NOISE + 16 * symbol, realization, 0, aps * n
            ).reshape(aps, n)
            drawn = np.array(
                [words(s.seed, SYMBOLS + 16 * symbol, realization, k)[:2] for k in range(users)]
            )
            for total, curve in zip(totals, curves, strict=True):
                levels = np.unique(naive.constellation(curve.modulation)[1].real)
                x = levels[drawn % len(levels)] @ [1, 1j]
                r, variance = drop.detect(curve, h, known, x, noise, weights)
                wrong = naive.decide(r, variance, curve.modulation) != naive.decide(
                    x, np.ones(users), curve.modulation
                )
                squared = abs(naive.moments(r, variance, curve.modulation)[0] - x) ** 2
                total += [*wrong.sum(1), wrong.any(1).sum(), squared.sum()]
    return totals, nmse
