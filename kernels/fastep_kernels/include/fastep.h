/* fastep's C entry points.
 *
 * `fastep build-library` makes a library of them, with a header of its own. Here they live in a
 * Python process: get each address from fastep_kernels.c_function("fastep_detect_f32") and cast
 * it to the matching type below. An address is valid only in that process, until it ends.
 *
 * The functions take no lock, allocate nothing and keep no state, so any number of threads
 * may call them, each with its own workspace. The caller owns every buffer. Arrays are row-major
 * and need only their elements' alignment; `count` is the batch size. After a status other than
 * FASTEP_OK the outputs are undefined.
 */
#ifndef FASTEP_H
#define FASTEP_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum fastep_status {
    FASTEP_OK = 0,
    FASTEP_BAD_SHAPE = 1,    /* a size is negative or zero (count may be zero) */
    FASTEP_BAD_ARGUMENT = 2, /* a null pointer, a negative variance, an option out of range */
    FASTEP_SMALL_WORKSPACE = 3,
    FASTEP_NOT_FINITE = 4, /* NaN or infinity in an input */
    FASTEP_NOT_POSITIVE_DEFINITE = 5,
    FASTEP_OVERFLOW = 6 /* the result does not fit the precision */
};

/* The same layout as C99's complex types and C++'s std::complex. */
typedef struct { float re, im; } fastep_complex_f32;
typedef struct { double re, im; } fastep_complex_f64;

typedef struct {
    int32_t bits;        /* per symbol: 2, 4, 6 or 8 */
    int32_t iterations;  /* at least 1 */
    int32_t scalar;      /* 0 for per-user variances, 1 for one variance per AP */
    int32_t centralized; /* 1 for all antennas as one AP; with one iteration that is Level 4 */
    double damping;      /* from 0 to below 1 */
    double tolerance;    /* 0 runs every iteration */
} fastep_options;

/* Start from one of the defaults below. `size` lets later versions add fields. */
typedef struct {
    uint32_t size;
    int32_t bits, iterations, scalar, centralized; /* as above */
    double damping, tolerance;
    double temperature; /* from 1 to 100: the factor on the noise in the first posterior */
    double cooling;     /* by which that falls in each iteration, down to 1 */
    int32_t layers;     /* in which the APs take turns; 0 and 1 are the paper's schedule */
    int32_t restarts;   /* up to 8: how often a vector whose decisions misfit is detected again */
    int32_t groups;     /* of neighbouring APs that pool their samples; 0 is off */
} fastep_ep_options;
#define FASTEP_ALL_LAYERS INT32_MAX /* one AP at a time */

#define FASTEP_EP_DEFAULTS {sizeof(fastep_ep_options), 2, 5, 0, 0, 0.1, 0.0, 1.0, 0.15, 1, 0, 0}
#define FASTEP_ANNEALED_DEFAULTS {sizeof(fastep_ep_options), 2, 12, 0, 0, 0.1, 0.0, 2.5, 0.15, 1, 0, 0}
#define FASTEP_SEQUENTIAL_DEFAULTS \
    {sizeof(fastep_ep_options), 2, 5, 0, 0, 0.0, 0.0, 2.0, 0.2, FASTEP_ALL_LAYERS, 4, 0}

/* The bytes of workspace for these sizes, in either precision. */
typedef int64_t (*fastep_workspace_size)(int64_t aps, int64_t antennas, int64_t users);

#define FASTEP_DECLARE(SUFFIX, REAL, COMPLEX)                                                    \
    /* y [count][antennas], h [count][antennas][users], noise_var [count], the rest          */  \
    /* [count][users]. Workspace: (1, antennas, users).                                      */  \
    typedef int32_t (*fastep_lmmse_##SUFFIX)(                                                    \
        int64_t count, int64_t antennas, int64_t users, const COMPLEX *y, const COMPLEX *h,      \
        const REAL *noise_var, const COMPLEX *prior_mean, const REAL *prior_var, COMPLEX *mean,  \
        REAL *variance, void *work, int64_t work_bytes);                                         \
    /* prior_llr [count][users][bits] or NULL, the rest [count][users].                      */  \
    /* Workspace: (1, 1, users).                                                             */  \
    typedef int32_t (*fastep_qam_moments_##SUFFIX)(                                              \
        int64_t count, int64_t users, int64_t bits, const COMPLEX *estimate,                     \
        const REAL *estimate_var, const REAL *prior_llr, COMPLEX *mean, REAL *variance,          \
        void *work, int64_t work_bytes);                                                         \
    /* Messages [count][aps][users], estimates [count][users]. Workspace: (aps, 1, users).   */  \
    typedef int32_t (*fastep_mrc_##SUFFIX)(                                                      \
        int64_t count, int64_t aps, int64_t users, const REAL *precision,                        \
        const COMPLEX *weighted_mean, COMPLEX *estimate, REAL *estimate_var, void *work,         \
        int64_t work_bytes);                                                                     \
    /* y [count][aps][antennas], h [count][aps][antennas][users], noise_var [count][aps],    */  \
    /* served [aps][users] or NULL, prior_llr [count][users][bits] or NULL, estimates        */  \
    /* [count][users]. Workspace: (aps, antennas, users).                                    */  \
    typedef int32_t (*fastep_detect_##SUFFIX)(                                                   \
        int64_t count, int64_t aps, int64_t antennas, int64_t users, const COMPLEX *y,           \
        const COMPLEX *h, const REAL *noise_var, const uint8_t *served, const REAL *prior_llr,   \
        const fastep_options *options, COMPLEX *estimate, REAL *estimate_var, void *work,        \
        int64_t work_bytes);                                                                     \
    /* The same with annealing, layers, restarts and groups. With groups the workspace is    */  \
    /* (3 * aps, antennas, users). `scalar` needs one layer, and `centralized` none of them. */  \
    typedef int32_t (*fastep_ep_##SUFFIX)(                                                       \
        int64_t count, int64_t aps, int64_t antennas, int64_t users, const COMPLEX *y,           \
        const COMPLEX *h, const REAL *noise_var, const uint8_t *served, const REAL *prior_llr,   \
        const fastep_ep_options *options, COMPLEX *estimate, REAL *estimate_var, void *work,     \
        int64_t work_bytes);                                                                     \
    /* One AP's message, for the users that it serves. Shapes and workspace as for lmmse. */     \
    /* The first prior is mean 0, variance 1. Of the options it reads `scalar`. */               \
    typedef int32_t (*fastep_ap_step_##SUFFIX)(                                                  \
        int64_t count, int64_t antennas, int64_t users, const COMPLEX *y, const COMPLEX *h,      \
        const REAL *noise_var, const COMPLEX *prior_mean, const REAL *prior_var,                 \
        const fastep_ep_options *options, REAL *precision, COMPLEX *weighted_mean, void *work,   \
        int64_t work_bytes);                                                                     \
    /* The central unit's step in `iteration`, from 0. Messages and priors are */                \
    /* [count][aps][users]; the priors are updated in place. Workspace: (aps, 1, users). */      \
    typedef int32_t (*fastep_central_step_##SUFFIX)(                                             \
        int64_t count, int64_t aps, int64_t users, const REAL *precision,                        \
        const COMPLEX *weighted_mean, const uint8_t *served, const REAL *prior_llr,              \
        const fastep_ep_options *options, int64_t iteration, COMPLEX *prior_mean,                \
        REAL *prior_var, COMPLEX *estimate, REAL *estimate_var, void *work, int64_t work_bytes); \
    /* Extrinsic ln P(1)/P(0), [count][users][bits] like prior_llr, which may be NULL. */        \
    /* With `exact` 0 they are max-log. Workspace: (1, 1, users). */                             \
    typedef int32_t (*fastep_qam_llr_##SUFFIX)(                                                  \
        int64_t count, int64_t users, int64_t bits, const COMPLEX *estimate,                     \
        const REAL *estimate_var, const REAL *prior_llr, int64_t exact, REAL *llr, void *work,   \
        int64_t work_bytes);

FASTEP_DECLARE(f32, float, fastep_complex_f32)
FASTEP_DECLARE(f64, double, fastep_complex_f64)
#undef FASTEP_DECLARE

#ifdef __cplusplus
}
#endif

#endif
