/* Annealed EP with each AP in its own thread. Only fronthaul messages pass between them.
 *
 *     fastep build-library --out lib
 *     cc fronthaul.c -Ilib lib/libfastep.a -lm -pthread -o fronthaul && ./fronthaul
 */
#include <libfastep.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { B = 256, L = 4, N = 4, K = 8 }; /* vectors, APs, antennas, users */
typedef fastep_complex_f32 cf;
static const fastep_ep_options options = FASTEP_ANNEALED_DEFAULTS;

/* What only one AP knows. */
typedef struct { int number; cf y[B][N], h[B][N][K]; float noise_var[B]; } access_point;

/* The fronthaul: a real and a complex number for each user, in each direction. */
static struct { float precision[B][K], prior_var[B][K]; cf weighted_mean[B][K], prior_mean[B][K]; } wire[L];
static pthread_barrier_t turn;

static void check(int32_t status) {
    if (status != FASTEP_OK) fprintf(stderr, "fastep status %d\n", (int)status), exit(1);
}

static void *run_ap(void *own) {
    access_point *ap = own;
    int64_t l = ap->number, bytes = fastep_workspace_size(1, N, K);
    void *work = malloc(bytes);
    for (int t = 0; t < options.iterations; t++) {
        pthread_barrier_wait(&turn); /* the priors have come */
        check(fastep_ap_step_f32(B, N, K, *ap->y, **ap->h, ap->noise_var, *wire[l].prior_mean,
                                 *wire[l].prior_var, &options, *wire[l].precision,
                                 *wire[l].weighted_mean, work, bytes));
        pthread_barrier_wait(&turn); /* the message is sent */
    }
    free(work);
    return NULL;
}

static void run_central_unit(cf estimate[B][K], float estimate_var[B][K]) {
    static float precision[B][L][K], prior_var[B][L][K];
    static cf weighted_mean[B][L][K], prior_mean[B][L][K];
    int64_t bytes = fastep_workspace_size(L, 1, K);
    void *work = malloc(bytes);
    for (int i = 0; i < B * L * K; i++) prior_var[i / K / L][i / K % L][i % K] = 1;
    for (int t = 0; t < options.iterations; t++) {
        for (int b = 0; b < B; b++)
            for (int l = 0; l < L; l++) {
                memcpy(wire[l].prior_mean[b], prior_mean[b][l], sizeof(cf[K]));
                memcpy(wire[l].prior_var[b], prior_var[b][l], sizeof(float[K]));
            }
        pthread_barrier_wait(&turn);
        pthread_barrier_wait(&turn);
        for (int b = 0; b < B; b++)
            for (int l = 0; l < L; l++) {
                memcpy(weighted_mean[b][l], wire[l].weighted_mean[b], sizeof(cf[K]));
                memcpy(precision[b][l], wire[l].precision[b], sizeof(float[K]));
            }
        check(fastep_central_step_f32(B, L, K, **precision, **weighted_mean, NULL, NULL, &options, t,
                                      **prior_mean, **prior_var, *estimate, *estimate_var, work, bytes));
    }
    free(work);
}

static cf gaussian(double variance) {
    double radius = sqrt(-variance * log(1 - drand48())), angle = 2 * M_PI * drand48();
    return (cf){radius * cos(angle), radius * sin(angle)};
}

int main(void) {
    static access_point aps[L];
    static cf x[B][K], estimate[B][K];
    static float estimate_var[B][K];
    pthread_t threads[L];
    for (int i = 0; i < B * K; i++)
        x[i / K][i % K] = (cf){drand48() < 0.5 ? M_SQRT1_2 : -M_SQRT1_2, drand48() < 0.5 ? M_SQRT1_2 : -M_SQRT1_2};
    pthread_barrier_init(&turn, NULL, L + 1);
    for (int l = 0; l < L; l++) {
        access_point *ap = &aps[l];
        for (int b = 0; b < B; b++)
            for (int n = 0; n < N; n++) {
                ap->y[b][n] = gaussian(ap->noise_var[b] = 0.05f);
                for (int k = 0; k < K; k++) {
                    cf h = ap->h[b][n][k] = gaussian(1.0 / K);
                    ap->y[b][n].re += h.re * x[b][k].re - h.im * x[b][k].im;
                    ap->y[b][n].im += h.re * x[b][k].im + h.im * x[b][k].re;
                }
            }
        ap->number = l;
        pthread_create(&threads[l], NULL, run_ap, ap);
    }
    run_central_unit(estimate, estimate_var);
    for (int l = 0; l < L; l++) pthread_join(threads[l], NULL);

    int errors = 0;
    for (int b = 0; b < B; b++)
        for (int k = 0; k < K; k++)
            errors += (estimate[b][k].re * x[b][k].re < 0) + (estimate[b][k].im * x[b][k].im < 0);
    printf("%d of %d bits wrong\n", errors, 2 * B * K);
    return 0;
}
