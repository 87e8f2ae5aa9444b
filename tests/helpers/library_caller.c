/* Reads y and h in double. Prints the estimates and LLRs of EP, annealed EP, and annealed EP by
 * its steps: in double, and then in single. It is C and C++. */
#include <libfastep.h>
#include <stdio.h>
#include <string.h>

enum { B = 37, L = 3, N = 2, K = 5, Q = 4 };
static double given[2 * B * L * N * (1 + K)];
static char work[1 << 20];

#define CHECK(call) do { int status = (call); if (status) return status; } while (0)
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define RUN(S, REAL)                                                                              \
    static int run_##S(void) {                                                                    \
        static fastep_complex_##S y[B * L * N * (1 + K)], r[B * K], e[B * L * K], a[B * L * K];   \
        static REAL noise[B * L], v[B * K], llr[B * K * Q], p[B * L * K], u[B * L * K];           \
        fastep_complex_##S *h = y + B * L * N;                                                    \
        fastep_options plain = {Q, 5, 0, 0, 0.1, 0};                                              \
        fastep_ep_options o = FASTEP_ANNEALED_DEFAULTS;                                           \
        int64_t w = fastep_workspace_size(L, N, K);                                               \
        o.bits = Q;                                                                               \
        EACH(i, B * L * N * (1 + K)) y[i].re = given[2 * i], y[i].im = given[2 * i + 1];          \
        EACH(i, B * L) noise[i] = 0.1;                                                            \
        EACH(i, B * L * K) u[i] = 1;                                                              \
        EACH(way, 3) {                                                                            \
            memset(r, 0, sizeof r);                                                               \
            if (way == 0) CHECK(fastep_detect_##S(B, L, N, K, y, h, noise, 0, 0, &plain, r, v, work, w)); \
            if (way == 1) CHECK(fastep_ep_##S(B, L, N, K, y, h, noise, 0, 0, &o, r, v, work, w)); \
            EACH(t, way == 2 ? o.iterations : 0) {                                                \
                CHECK(fastep_ap_step_##S(B * L, N, K, y, h, noise, a, u, &o, p, e, work, w));     \
                CHECK(fastep_central_step_##S(B, L, K, p, e, 0, 0, &o, t, a, u, r, v, work, w));  \
            }                                                                                     \
            CHECK(fastep_qam_llr_##S(B, K, Q, r, v, 0, 1, llr, work, w));                         \
            EACH(i, B * K) printf("%.17g %.17g\n", (double)r[i].re, (double)r[i].im);             \
            EACH(i, B * K * Q) printf("%.17g\n", (double)llr[i]);                                 \
        }                                                                                         \
        return 0;                                                                                 \
    }

RUN(f64, double)
RUN(f32, float)

int main(void) {
    if (!fread(given, sizeof given, 1, stdin) && fastep_cpu_supported()) return 100;
    CHECK(run_f64());
    return run_f32();
}
