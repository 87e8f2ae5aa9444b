"""A literal NumPy version of a whole simulation, on the same draws as the kernels."""

import numpy as np
from scipy.linalg import toeplitz

import naive
from fastep._network import three_slope
from fastep._network.scattering import scattering_series
from naive_sequential import sequential_ep

FADING, SYMBOLS, NOISE, PILOT_NOISE, USER_PLACES, AP_PLACES, SHADOWING = range(7)
STATISTICS = 8
PHASES = 16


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


def clusters(gain, pilots, threshold_db=40, given=None):
    users, master, pilot = gain.shape[1], gain.argmax(0), []
    for k in range(users):
        load = [sum(gain[master[k], i] for i in range(k) if pilot[i] == t) for t in range(pilots)]
        pilot.append(k if k < pilots else int(np.argmin(load)))
    pilot = np.array(pilot if given is None else given)
    served = np.arange(len(gain))[:, None] == master
    for l in range(len(gain)):
        for t in set(pilot):
            group = np.flatnonzero(pilot == t)
            k = group[gain[l, group].argmax()]
            if not served[l, group].any() and gain[l, k] / gain[master[k], k] >= 10 ** (
                -threshold_db / 10
            ):
                served[l, k] = True
    return pilot, served


def urban(s, number):
    """A drop, as a custom channel would return it."""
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
    drop = {"gain_db": gain_db if c.gain_db is None else np.array(c.gain_db)}
    if c.correlation != "none":
        drop["correlation"] = np.array(r)
    if c.k_factor_db is not None:
        by_distance = 13 - 0.03 * np.hypot(abs(ray), c.ap_height_m)
        drop["k_factor_db"] = by_distance if c.k_factor_db == "distance" else c.k_factor_db
        turns = c.antenna_spacing * np.sin(np.angle(ray))[..., None] * np.arange(s.network.antennas)
        drop["steering"] = np.exp(-2j * np.pi * turns)
    return drop


def generator(s, stream, number):
    """Streams 0, 1 and 2 are those of the channel, the random pilots and the allocation."""
    return np.random.default_rng(np.random.SeedSequence(s.seed, spawn_key=(stream, number)))


def large_scale(s, number):
    sizes = dict(s.network)
    if s.channel.model == "urban_micro":
        return urban(s, number)
    if s.channel.model == "three_slope":
        series = scattering_series(s.channel, s.network.antennas)
        return three_slope.ThreeSlope(**sizes, channel=s.channel, series=series).drop(
            generator(s, 0, number)
        )
    if s.channel.model == "custom":
        options = s.channel.options or {}
        return s.channel.function.target(generator(s, 0, number), **sizes, **options)
    return {"gain_db": np.full((s.network.aps, s.network.users), -10 * np.log10(s.network.users))}


def max_min(r, served, pilot, pilot_noise):
    """The shares and their SINRs, from covariances over the noise. `pilot` may be None."""
    aps, users, n, _ = r.shape
    mean = np.zeros((aps, users, users), complex)
    variance = np.zeros((aps, users, users))
    for l, k, i in np.ndindex(aps, users, users):
        sharing = np.arange(users) == k if pilot is None else pilot == pilot[k]
        psi = r[l, sharing].sum(0) + pilot_noise * np.eye(n)
        w = np.eye(n) if pilot is None else np.linalg.solve(psi, r[l, k])
        mean[l, k, i] = np.trace(w @ r[l, i]) * sharing[i]
        variance[l, k, i] = np.trace(r[l, k] @ w @ r[l, i]).real
    share = np.ones(users)
    sinr = np.ones(users)
    for _ in range(5000):
        share = share / sinr / max(share / sinr)
        for k in range(users):
            mu = mean[served[:, k], k]
            b = mu[:, k].real
            a = (mu * share * (np.arange(users) != k)) @ mu.conj().T
            a += np.diag(variance[served[:, k], k] @ share + b)
            sinr[k] = share[k] * (b @ np.linalg.solve(a, b)).real
        if sinr.max() < (1 + 1e-10) * sinr.min():
            break
    return share, sinr


class Drop:
    """One drop at one sweep point, in physical units."""

    def __init__(self, s, number, level):
        self.s, self.number = s, number
        aps, n, users = self.shape = s.network.aps, s.network.antennas, s.network.users
        arrays = large_scale(s, number)
        self.gain = 10 ** (arrays["gain_db"] / 10)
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
        levelling = 0 if s.sweep.is_physical else -10 * np.log10(users * self.gain.mean(0))
        self.allocate(arrays["gain_db"] + levelling)
        heard = self.served | (s.clustering.unserved != "absent")
        kappa = 10 ** (np.array(arrays.get("k_factor_db", -np.inf)) / 10)
        self.los = np.sqrt(heard * self.gain * kappa / (kappa + 1))[..., None]
        self.los = self.los * arrays.get("steering", np.ones(n))
        scattered = (self.gain / (kappa + 1))[..., None, None] * arrays.get(
            "correlation", np.eye(n)
        )
        load = (1e-10 * s.source.has_drops * scattered[..., :1, :1].real + 1e-300) * np.eye(n)
        self.factor = np.linalg.cholesky(scattered + load) * heard[..., None, None]
        scattered = scattered * heard[..., None, None]
        self.r = scattered + self.los[..., None] * self.los[..., None, :].conj()
        if s.power.control == "max_min":
            over_noise = self.r * self.power[:, None, None] / self.noise
            pilot_noise = self.power[0] / self.pilot_power[0] / self.tau
            pilot = None if s.csi.model == "perfect" else self.pilot
            self.share = max_min(over_noise, self.served, pilot, pilot_noise)[0]
        self.power = self.power * self.share
        estimated = self.estimated = scattered if s.csi.model == "mmse" else self.r
        self.estimator, self.error = np.zeros((2, *self.r.shape), complex)
        for l, k in np.ndindex(aps, users) if s.csi.model != "perfect" else ():
            sharing = np.flatnonzero(self.pilot == self.pilot[k])
            psi = self.tau * sum(
                self.pilot_power[i] * estimated[l, i] for i in sharing
            ) + self.noise * np.eye(n)
            energy, own = self.pilot_power[k] * self.tau, estimated[l, k]
            if s.csi.model != "ls":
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

    def allocate(self, gain_db):
        """Pilots, served links and shares. An allocation takes `rng`, `gain_db` and `pilots`."""
        s = self.s
        chosen = {}
        if s.csi.pilot_of_user:
            chosen["pilot_of_user"] = s.csi.pilot_of_user
        if s.csi.assignment == "random":
            uniform = generator(s, 1, self.number).random(s.network.users)
            chosen["pilot_of_user"] = (uniform * self.tau).astype(int)
        if s.clustering.scheme == "strongest":
            chosen["served"] = self.gain >= np.sort(self.gain, axis=0)[-s.clustering.aps_per_user]
        if s.allocation:
            chosen |= s.allocation.function.target(generator(s, 2, self.number), gain_db, self.tau)
        given = chosen.get("pilot_of_user")
        self.pilot, served = clusters(self.gain, self.tau, s.clustering.threshold_db, given)
        self.served = chosen.get("served", served | (s.clustering.scheme == "all"))
        self.share = chosen.get("data_power", np.ones(s.network.users))

    def channels(self, realization, stream=0, rng=None, fade=0):
        """The true and the known channel (L, N, K), with the data powers folded in."""
        aps, n, users = self.shape

        def fading():
            c = self.s.channel
            if c.delay_spread_ns is None or stream:
                return draw(FADING, users)
            apart = np.subtract.outer(*[np.arange(c.fades_per_realization)] * 2)
            turns = apart * c.fade_spacing_hz * c.delay_spread_ns / 1e9
            matrix = 1 / (1 + 2j * np.pi * turns) + 1e-9 * (apart == 0)
            row = np.linalg.cholesky(matrix / (1 + 1e-9))[fade]
            return sum(row[f] * draw(FADING, users, f) for f in range(fade + 1))

        def draw(kind, count, fade=fade):
            kind += 32 * fade
            if rng:
                return naive.complex_normal(rng, aps, count, n)
            vectors = [
                normals(self.s.seed, kind + stream, realization, i, n) for i in range(aps * count)
            ]
            return np.reshape(vectors, (aps, count, n))

        turns = np.zeros((aps, users))
        for l, k in np.ndindex(aps, users) if self.los.any() else ():
            counter = l * -(-users // 4) + k // 4
            drawn = uniforms(self.s.seed, PHASES + stream + 32 * fade, realization, counter)[k % 4]
            turns[l, k] = rng.random() if rng else drawn - 0.5
        line = np.einsum("lki,lk->lik", self.los, np.exp(2j * np.pi * turns))
        h = known = line + np.einsum("lkij,lkj->lik", self.factor, fading())
        if self.s.csi.model != "perfect":
            count = min(self.tau, users)
            sends = (self.pilot == np.arange(count)[:, None]) * np.sqrt(self.pilot_power * self.tau)
            mean = line * (self.s.csi.model == "mmse")
            y = np.einsum("lik,tk->lti", h - mean, sends)
            y += np.sqrt(self.noise) * draw(PILOT_NOISE, count)
            known = mean + np.einsum("lkij,lkj->lik", self.estimator, y[:, self.pilot])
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
            serving = self.served[:, k] & (self.gain[:, k] > 0)
            own = g[:, serving, k]
            matrix = np.einsum("fli,fmi->lm", own, own.conj()) / fades
            if not rng:
                means = own.mean(0)[:, self.pilot == self.pilot[k]]
                matrix = np.where(np.eye(len(matrix)), matrix, means @ means.conj().T)
            matrix += np.diag(noise[:, serving, k].mean(0))
            weights[serving, k] = np.linalg.solve(matrix, own[..., k].mean(0))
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
        if detector.type == "sequential_ep":
            options = detector.settings | {"iterations": curve.iterations}
            del options["reestimate"]
            return sequential_ep(y, known, 1.0, curve.modulation, served, **options)[:2]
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
        strongest = np.arange(len(h))[:, None] == (self.gain * served).argmax(0)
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
        number = realization // s.unit if s.source.has_drops else 0
        if drop is None or drop.number != number:
            drop = Drop(s, number, level)
            symmetric = s.channel.model == "iid" and s.clustering.scheme == "all"
            fades = [c.detector.statistics_fades for c in curves if c.detector.type == "level3"]
            weights = drop.served if symmetric or not fades else drop.level3_weights(fades[0])
        fades = [drop.channels(realization, fade=f) for f in range(s.channel.fades_per_realization)]
        error = np.mean([((abs(a - b) ** 2).sum(1) * drop.served).sum(0) for a, b in fades], axis=0)
        nmse += np.mean(error / (n * drop.power * (drop.gain * drop.served).sum(0)))
        for symbol in range(s.symbols_per_realization):
            h, known = fades[symbol % len(fades)]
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
