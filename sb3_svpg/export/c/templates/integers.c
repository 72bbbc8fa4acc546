/* ---- Arithmetic, with no floats ---- */

{% if CLAMPS %}
static inline int64_t clamp(int64_t value, int64_t low, int64_t high)
{
    return value > low ? (value < high ? value : high) : low;
}

{% endif %}
/* 2^-x as a rate, where x has 16 bits of fraction: between two entries of a table, and halved for each whole unit. */
static inline uint32_t power_of_half(uint32_t x)
{
    const uint32_t entry = x >> 10 & 63, above = halvings[entry], below = halvings[entry + 1];
    return x >> 16 > 15 ? 0 : (above - ((above - below) * (x & 1023) >> 10)) >> (x >> 16);
}

/* A level of the sigmoid is (16 + its argument x log2(e)) x 2^16. */
static inline Rate sigmoid(uint32_t level)
{
    const uint32_t middle = 16u << 16, small = power_of_half(level > middle ? level - middle : middle - level);
    return (Rate)(FULL_RATE * (level > middle ? FULL_RATE : small) / (FULL_RATE + small));
}

/* Whether an evenly spaced train fires on this step, counted from 1. */
static inline int is_due(uint32_t rate, int step)
{
    return (rate * (uint32_t)(step - 1) + FULL_RATE / 2) % FULL_RATE + rate >= FULL_RATE;
}

{% if HAS_SOFTMAX %}
/* log2(e) / n_steps, in 2^-30. */
static inline Number share_of(int n_steps)
{
    return 1549082005 / n_steps;
}

/* The rates of one circuit, softmax(potentials / n_steps), given share_of(n_steps). */
static inline void softmax(const Number *potentials, int size, Number share, Rate *rates)
{
    Number highest = potentials[0];
    uint32_t total = 0;
    for (int i = 1; i < size; i++)
        highest = potentials[i] > highest ? potentials[i] : highest;
    for (int i = 0; i < size; i++) {
        const uint64_t x = (uint64_t)(uint32_t)(highest - potentials[i]) * (uint32_t)share >> (14 + FRACTION_BITS);
        total += rates[i] = (Rate)(x >> 20 ? 0 : power_of_half((uint32_t)x));
    }
    for (int i = 0; i < size; i++)
        rates[i] = (Rate)(((uint32_t)rates[i] * FULL_RATE + total / 2) / total);
}
{% endif %}
