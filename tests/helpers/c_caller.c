/* Calls each entry point of the precision SUFFIX. Returns 0, or the line of a failed check. */
#include <stdlib.h>

#include "fastep.h"

#define JOIN(name, suffix) fastep_##name##_##suffix
#define EXPAND(name, suffix) JOIN(name, suffix)
#define TYPE(name) EXPAND(name, SUFFIX)
#define EXPECT(status, call) if ((call) != (status)) return free(work), __LINE__

enum { B = 19, L = 3, N = 2, K = 4 };

int run_all(fastep_workspace_size size, TYPE(lmmse) lmmse, TYPE(mrc) mrc, TYPE(qam_moments) moments,
            TYPE(detect) detect, void **p)
{
    void *y = p[0], *h = p[1], *noise = p[2], *a = p[3], *u = p[4], *served = p[5], *llr = p[6];
    void **out = p + 7;
    fastep_options options = {.bits = 4, .iterations = 3, .scalar = 1, .damping = 0.25};
    const int64_t bytes = size(L, N, K);
    void *work = malloc((size_t)bytes);

    EXPECT(FASTEP_OK, lmmse(B * L, N, K, y, h, noise, a, u, out[0], out[1], work, bytes));
    EXPECT(FASTEP_OK, mrc(B, L, K, out[1], out[0], out[2], out[3], work, bytes));
    EXPECT(FASTEP_OK, moments(B, K, 4, out[2], out[3], NULL, out[4], out[5], work, bytes));
    EXPECT(FASTEP_OK, moments(B, K, 4, out[2], out[3], llr, out[4], out[5], work, bytes));
    EXPECT(FASTEP_OK, detect(B, L, N, K, y, h, noise, served, llr, &options, out[6], out[7], work, bytes));

    EXPECT(FASTEP_OK, mrc(0, L, K, out[1], out[0], out[2], out[3], work, bytes));
    EXPECT(FASTEP_BAD_SHAPE, mrc(B, -1, K, out[1], out[0], out[2], out[3], work, bytes));
    EXPECT(FASTEP_BAD_ARGUMENT, mrc(B, L, K, NULL, out[0], out[2], out[3], work, bytes));
    EXPECT(FASTEP_SMALL_WORKSPACE, detect(B, L, N, K, y, h, noise, NULL, NULL, &options, out[6], out[7], work, 64));
    options.bits = 3;
    EXPECT(FASTEP_BAD_ARGUMENT, detect(B, L, N, K, y, h, noise, NULL, NULL, &options, out[6], out[7], work, bytes));
    free(work);
    return 0;
}
