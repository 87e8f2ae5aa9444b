/* A C caller of fastep's detector. call_from_c.py builds it and hands it the addresses. */
#include <stdlib.h>

#include "fastep.h"

/* Five iterations of distributed EP on 16-QAM. Returns a fastep_status, or -1 without memory. */
int detect_batch(fastep_workspace_size workspace_size, fastep_detect_f32 detect, int count, int aps,
                 int antennas, int users, const fastep_complex_f32 *y, const fastep_complex_f32 *h,
                 const float *noise_var, fastep_complex_f32 *estimate, float *estimate_var)
{
    const fastep_options options = {.bits = 4, .iterations = 5, .damping = 0.1};
    const int64_t bytes = workspace_size(aps, antennas, users);
    void *work = malloc((size_t)bytes);
    if (!work)
        return -1;
    const int status = detect(count, aps, antennas, users, y, h, noise_var, NULL, NULL, &options,
                              estimate, estimate_var, work, bytes);
    free(work);
    return status;
}
