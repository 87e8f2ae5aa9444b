/* The MEX function; fastep_detect.m is its help. MATLAB frees mxMalloc's memory after an error. */
#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "libfastep.h"
#include "mex.h"

#define FAIL(...) mexErrMsgIdAndTxt("fastep:input", __VA_ARGS__)
enum { BLOCK = 32 }; /* vectors that are reordered at once, so that they stay in the cache */

/* A floating-point array. Its numbers are `step` apart; `im` is null if it is real. */
typedef struct { void *re, *im; size_t step; int single; } view;

typedef struct {
    fastep_ep_options ep;
    int exact;
    const mxArray *served, *prior_llr;
} settings;

static view view_of(const mxArray *a, const char *name, int may_be_complex) {
    if (!(mxIsSingle(a) || mxIsDouble(a)) || mxIsSparse(a))
        FAIL("%s must be a full array of single or double", name);
    if (mxIsComplex(a) && !may_be_complex) FAIL("%s must be real", name);
    view v = {mxGetData(a), NULL, 1, mxIsSingle(a)};
#if MX_HAS_INTERLEAVED_COMPLEX
    if (mxIsComplex(a)) v.step = 2, v.im = (char *)v.re + (v.single ? 4 : 8);
#else
    if (mxIsComplex(a)) v.im = mxGetImagData(a);
#endif
    return v;
}

static view buffer(size_t count, size_t step, int single) {
    char *memory = mxMalloc((count * step + 1) * (single ? 4 : 8));
    return (view){memory, step == 2 ? memory + (single ? 4 : 8) : NULL, step, single};
}

static inline double get(const void *p, size_t i, int single) {
    return !p ? 0 : single ? ((const float *)p)[i] : ((const double *)p)[i];
}

static inline void set(void *p, size_t i, int single, double value) {
    if (single) ((float *)p)[i] = (float)value;
    else ((double *)p)[i] = value;
}

/* to[at + i] = from[start + i * stride] */
static inline void copy(view to, size_t at, view from, size_t start, size_t stride, size_t count) {
    for (size_t i = 0; i < count; i++) {
        size_t target = (at + i) * to.step, source = (start + i * stride) * from.step;
        set(to.re, target, to.single, get(from.re, source, from.single));
        if (to.im) set(to.im, target, to.single, get(from.im, source, from.single));
    }
}

/* The length of an axis, and the product of those from `axis` on. Dropped axes have length 1. */
static size_t along(const mxArray *a, size_t axis) {
    return axis < (size_t)mxGetNumberOfDimensions(a) ? (size_t)mxGetDimensions(a)[axis] : 1;
}

static size_t beyond(const mxArray *a, size_t axis) {
    return axis < (size_t)mxGetNumberOfDimensions(a) ? along(a, axis) * beyond(a, axis + 1) : 1;
}

/* Whether the axes of `a` from `axis` on are y's batch. */
static int has_batch(const mxArray *a, size_t axis, const mxArray *y) {
    for (size_t i = 0; i < (size_t)(mxGetNumberOfDimensions(a) + mxGetNumberOfDimensions(y)); i++)
        if (along(a, axis + i) != along(y, 2 + i)) return 0;
    return 1;
}

/* Two names are the same whatever their case, hyphens and underscores. */
static int same(const char *a, const char *b) {
    for (;; a++, b++) {
        a += strspn(a, "-_ "), b += strspn(b, "-_ ");
        if (tolower((unsigned char)*a) != *b) return 0;
        if (!*a) return 1;
    }
}

/* Which of the comma-separated `names` a text is. */
static int choice(const mxArray *a, const char *what, const char *names) {
    char text[64], list[256], *name = strcpy(list, names);
    mxArray *letters = (mxArray *)a;
    if (mxIsClass(a, "string")) mexCallMATLAB(1, &letters, 1, (mxArray **)&a, "char");
    if (!mxIsChar(letters) || mxGetM(letters) > 1 || mxGetString(letters, text, sizeof text))
        FAIL("%s must be one of %s", what, names);
    for (int index = 0; name; index++) {
        char *comma = strchr(name, ',');
        if (comma) *comma++ = 0;
        if (same(text, name)) return index;
        name = comma;
    }
    FAIL("%s must be one of %s, not '%s'", what, names, text);
    return -1;
}

static double number(const mxArray *a, const char *name, double low, double high) {
    int is_number = mxIsNumeric(a) && !mxIsComplex(a) && mxGetNumberOfElements(a) == 1;
    double value = is_number && !mxIsSparse(a) ? mxGetScalar(a) : NAN;
    if (!(low <= value && value <= high)) FAIL("%s must be a number from %g to %g", name, low, high);
    return value;
}

static int32_t whole_number(const mxArray *a, const char *name, double low, double high) {
    double value = number(a, name, low, high);
    if (value != (int32_t)value) FAIL("%s must be a whole number", name);
    return (int32_t)value;
}

static settings settings_of(int count, const mxArray *pairs[]) {
    enum { ITERATIONS, VARIANCE, DAMPING, TOLERANCE, TEMPERATURE, COOLING, LAYERS, RESTARTS,
           GROUPS, MODULATION, METHOD, SERVED, PRIOR_LLR, DEMAPPING, OPTIONS };
    const mxArray *given[OPTIONS] = {0}, *a;
    if (count % 2) FAIL("options must come in pairs of a name and a value");
    for (int i = 0; i < count; i += 2) {
        int option = choice(pairs[i], "an option's name",
                            "iterations, variance, damping, tolerance, temperature, cooling, "
                            "layers, restarts, groups, modulation, method, served, prior_llr, "
                            "demapping");
        if (given[option]) FAIL("option %d repeats an earlier one", i / 2 + 1);
        given[option] = pairs[i + 1];
    }
    const char *methods = "distributed_ep, annealed_ep, sequential_ep, centralized_ep, level4";
    int method = given[METHOD] ? choice(given[METHOD], "method", methods) : 0;
    settings s = {FASTEP_EP_DEFAULTS, 1, given[SERVED], given[PRIOR_LLR]};
    if (method == 1) s.ep = (fastep_ep_options)FASTEP_ANNEALED_DEFAULTS;
    if (method == 2) s.ep = (fastep_ep_options)FASTEP_SEQUENTIAL_DEFAULTS;
    s.ep.centralized = method >= 3;
    if (s.ep.centralized && (given[LAYERS] || given[RESTARTS] || given[GROUPS]))
        FAIL("only the distributed methods have layers, restarts and groups");
    for (int option = ITERATIONS; option <= COOLING && method == 4; option++) {
        if (given[option]) FAIL("level4 does not iterate, so it has no use for EP's options");
        s.ep.iterations = 1;
    }
    if ((a = given[ITERATIONS])) s.ep.iterations = whole_number(a, "iterations", 1, 1000);
    if ((a = given[LAYERS]) && mxIsChar(a)) choice(a, "layers", "all"), s.ep.layers = FASTEP_ALL_LAYERS;
    else if (a) s.ep.layers = whole_number(a, "layers", 1, 1e6);
    if ((a = given[RESTARTS])) s.ep.restarts = whole_number(a, "restarts", 0, 8);
    if ((a = given[GROUPS])) s.ep.groups = whole_number(a, "groups", 1, 1e6);
    if ((a = given[VARIANCE])) s.ep.scalar = choice(a, "variance", "per_user, scalar");
    if ((a = given[DAMPING])) s.ep.damping = number(a, "damping", 0, 0.999);
    if ((a = given[TOLERANCE])) s.ep.tolerance = number(a, "tolerance", 0, 1000);
    if ((a = given[TEMPERATURE])) s.ep.temperature = number(a, "temperature", 1, 100);
    if ((a = given[COOLING])) s.ep.cooling = number(a, "cooling", 0, 100);
    if ((a = given[DEMAPPING])) s.exact = choice(a, "demapping", "maxlog, exact");
    if ((a = given[MODULATION]))
        s.ep.bits = 2 + 2 * (choice(a, "modulation", "qpsk, 16qam, 64qam, 256qam, 4qam") % 4);
    return s;
}

static uint8_t *served_of(const mxArray *a, size_t L, size_t K) {
    if (!a) return NULL;
    if (along(a, 0) != L || along(a, 1) != K || beyond(a, 2) != 1 || mxIsSparse(a))
        FAIL("served must be a full matrix of L x K, here %d x %d", (int)L, (int)K);
    uint8_t *served = mxMalloc(L * K);
    view v = mxIsLogical(a) ? (view){0} : view_of(a, "served", 0);
    for (size_t i = 0; i < L * K; i++) {
        double value = mxIsLogical(a) ? mxGetLogicals(a)[i] : get(v.re, i, v.single);
        if (value != 0 && value != 1) FAIL("served must hold only 0 and 1");
        served[i % L * K + i / L] = value == 1;
    }
    return served;
}

/* The steps through noise_var from one AP, and from one vector, to the next. */
static void noise_steps(const mxArray *a, size_t L, size_t B, size_t *by_ap, size_t *by_vector) {
    size_t rows = along(a, 0), columns = beyond(a, 1);
    if (rows == 1 && columns == L && L > 1) {
        if (L == B) FAIL("a row of noise_var could be by AP or by vector; give L x 1 or L x B");
        rows = L, columns = 1;
    }
    if ((rows != 1 && rows != L) || (columns != 1 && columns != B))
        FAIL("noise_var must be a scalar, L x 1, 1 x B or L x B, with L = %d and B = %d", (int)L, (int)B);
    *by_ap = rows > 1, *by_vector = columns > 1 ? rows : 0;
}

/* An output with these leading axes, and then y's batch. */
static mxArray *output(size_t bits, size_t K, const mxArray *y, int single, mxComplexity kind) {
    mwSize axes = 0, *shape = mxMalloc((mxGetNumberOfDimensions(y) + 2) * sizeof *shape);
    if (bits) shape[axes++] = bits;
    shape[axes++] = K;
    for (size_t i = 2; i == 2 || i < (size_t)mxGetNumberOfDimensions(y); i++) shape[axes++] = along(y, i);
    return mxCreateNumericArray(axes, shape, single ? mxSINGLE_CLASS : mxDOUBLE_CLASS, kind);
}

static void check(int32_t status) {
    switch (status) {
    case FASTEP_OK: return;
    case FASTEP_NOT_FINITE: FAIL("an input holds NaN or Inf"); break;
    case FASTEP_BAD_ARGUMENT: FAIL("noise_var must not be negative"); break;
    case FASTEP_OVERFLOW: FAIL("the result does not fit the precision"); break;
    case FASTEP_WRONG_CPU: FAIL("libfastep was built for another CPU; build it again here"); break;
    default: FAIL("libfastep returned status %d", (int)status);
    }
}

#define IN_PRECISION(name, ...) check(single ? name##_f32(__VA_ARGS__) : name##_f64(__VA_ARGS__))

void mexFunction(int outputs, mxArray *out[], int inputs, const mxArray *in[]) {
    if (inputs < 3 || outputs > 3)
        FAIL("usage: [r, r_var, llr] = fastep_detect(y, H, noise_var, 'name', value, ...)");
    const mxArray *Y = in[0], *H = in[1];
    view y = view_of(Y, "y", 1), h = view_of(H, "H", 1), noise = view_of(in[2], "noise_var", 0);
    settings s = settings_of(inputs - 3, in + 3);
    size_t N = along(H, 0), K = along(H, 1), L = along(H, 2), B = beyond(Y, 2), Q = s.ep.bits;
    size_t by_ap, by_vector;
    int single = y.single || h.single, shared = beyond(H, 3) == 1;
    if (!N || !K || !L) FAIL("H must not be empty");
    if (along(Y, 0) != N || along(Y, 1) != L)
        FAIL("H is N x K x L = %d x %d x %d, so y must be N x L x B = %d x %d x B", (int)N, (int)K,
             (int)L, (int)N, (int)L);
    if (!shared && !has_batch(H, 3, Y)) FAIL("H must have the same batch as y, or none");
    if ((size_t)s.ep.groups > L) FAIL("%d groups are more than the %d APs", (int)s.ep.groups, (int)L);
    if (s.ep.scalar && s.ep.layers > 1 && (s.ep.groups ? (size_t)s.ep.groups : L) > 1)
        FAIL("variance scalar needs all APs to update at once; use per_user, or one layer");
    noise_steps(in[2], L, B, &by_ap, &by_vector);
    uint8_t *served = served_of(s.served, L, K);
    view prior = s.prior_llr ? view_of(s.prior_llr, "prior_llr", 0) : (view){0};
    if (s.prior_llr && (along(s.prior_llr, 0) != Q || along(s.prior_llr, 1) != K ||
                        !has_batch(s.prior_llr, 2, Y)))
        FAIL("prior_llr must be bits x K x B, here %d x %d x %d", (int)Q, (int)K, (int)B);

    size_t block = B < BLOCK ? B : BLOCK;
    int64_t bytes = fastep_workspace_size(s.ep.groups ? 3 * L : L, N, K);
    void *work = mxMalloc(bytes + 1);
    view own_y = buffer(block * L * N, 2, single), own_h = buffer(block * L * N * K, 2, single);
    view own_noise = buffer(block * L, 1, single), r = buffer(block * K, 2, single);
    view r_var = buffer(block * K, 1, single), llr = buffer(block * K * Q, 1, single);
    view own_prior = s.prior_llr ? buffer(block * K * Q, 1, single) : (view){0};
    out[0] = output(0, K, Y, single, mxCOMPLEX);
    if (outputs > 1) out[1] = output(0, K, Y, single, mxREAL);
    if (outputs > 2) out[2] = output(Q, K, Y, single, mxREAL);
    view results[3];
    for (int i = 0; i == 0 || i < outputs; i++) results[i] = view_of(out[i], "an output", 1);

    for (size_t first = 0; first < B; first += block) {
        size_t count = B - first < block ? B - first : block;
        copy(own_y, 0, y, first * L * N, 1, count * L * N);
        for (size_t b = 0; b < count; b++) {
            copy(own_noise, b * L, noise, (first + b) * by_vector, by_ap, L);
            for (size_t l = 0; l < L && !(shared && first); l++)
                for (size_t n = 0; n < N; n++) /* C has the users last */
                    copy(own_h, ((b * L + l) * N + n) * K, h,
                         ((shared ? 0 : first + b) * L + l) * N * K + n, N, K);
        }
        if (s.prior_llr) copy(own_prior, 0, prior, first * K * Q, 1, count * K * Q);
        IN_PRECISION(fastep_ep, count, L, N, K, own_y.re, own_h.re, own_noise.re, served,
                     own_prior.re, &s.ep, r.re, r_var.re, work, bytes);
        copy(results[0], first * K, r, 0, 1, count * K);
        if (outputs > 1) copy(results[1], first * K, r_var, 0, 1, count * K);
        if (outputs > 2) {
            IN_PRECISION(fastep_qam_llr, count, K, Q, r.re, r_var.re, own_prior.re, s.exact, llr.re,
                         work, bytes);
            copy(results[2], first * K * Q, llr, 0, 1, count * K * Q);
        }
    }
}
