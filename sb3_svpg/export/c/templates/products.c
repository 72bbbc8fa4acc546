/* ---- Circuits on rates ---- */

{% if HAS_WHOLE_ROWS %}
/* Strict C99 forbids a compiler to fuse these by itself, even where that is one instruction. */
static inline float plus_product(float sum, float x, float weight)
{
#ifdef __FP_FAST_FMAF
    return fmaf(x, weight, sum);
#else
    return sum + x * weight;
#endif
}

/* to += sent x weights. Eight sums at a time stay in registers. */
static void add_product(const float *sent, const {{ weight_type }} *weights, int n_sources, int width, float *to)
{
    int first = 0;
    for (; first + 8 <= width; first += 8, to += 8) {
        float a = to[0], b = to[1], c = to[2], d = to[3], e = to[4], f = to[5], g = to[6], h = to[7];
        for (int source = 0; source < n_sources; source++) {
            const {{ weight_type }} *w = weights + source * width + first;
            const float x = sent[source];
            a = plus_product(a, x, w[0]), b = plus_product(b, x, w[1]);
            c = plus_product(c, x, w[2]), d = plus_product(d, x, w[3]);
            e = plus_product(e, x, w[4]), f = plus_product(f, x, w[5]);
            g = plus_product(g, x, w[6]), h = plus_product(h, x, w[7]);
        }
        to[0] = a, to[1] = b, to[2] = c, to[3] = d, to[4] = e, to[5] = f, to[6] = g, to[7] = h;
    }
    for (; first < width; first++, to++) {
        float sum = *to;
        for (int source = 0; source < n_sources; source++)
            sum = plus_product(sum, sent[source], weights[source * width + first]);
        *to = sum;
    }
}

{% endif %}
{% if HAS_THRESHOLD %}
/* Replace the potentials u of k threshold neurons by the fixed point of q = max(0, (u + 1) / k + g (1 - sum q)). */
static void steady_rates(float *own, int size)
{
    float common = FLT_MAX;
    for (int i = 0; i < size; i++)
        own[i] = (own[i] + 1) / (float)size;
    /* The neurons that the common term silences leave the sum, which lowers that term, until none leaves. */
    for (int n_active = size + 1;;) {
        int count = 0;
        float total = 0;
        for (int i = 0; i < size; i++)
            if (own[i] > -common) {
                count++;
                total += own[i];
            }
        if (count >= n_active)
            break;
        n_active = count;
        common = INHIBITION * (1 - total) / (1 + (float)count * INHIBITION);
    }
    for (int i = 0; i < size; i++)
        own[i] = clamp(own[i] + common, 0, HIGHEST_RATE);
}
{% endif %}
