/* ---- Arithmetic ---- */

/* What is not a number becomes low. */
static inline float clamp(float value, float low, float high)
{
    return value > low ? (value < high ? value : high) : low;
}

/* Whether |value| < 2^exponent, which a NaN is not. It reads the bits through a volatile, since -ffast-math lets a
 * compiler assume that every float is finite. */
static inline int is_below(float value, int exponent)
{
    volatile float stored = value;
    const float loaded = stored;
    uint32_t bits;
    memcpy(&bits, &loaded, sizeof bits);
    return (int)(bits >> 23 & 0xFF) < 127 + exponent;
}

static inline int is_finite(float value)
{
    return is_below(value, FLT_MAX_EXP);
}

/* exp(x) for x <= 0, as a power of 2 times a series. Many a libm would work in doubles, which small chips lack. */
static inline float exponential(float x)
{
    const float limited = x > LOWEST_EXPONENT ? x : LOWEST_EXPONENT;
    const int whole = (int)(limited * 1.442695041f - 0.5f);
    const float r = limited - (float)whole * 0.6931471806f;
    const uint32_t bits = (uint32_t)(whole + 127) << 23;
    float power;
    memcpy(&power, &bits, sizeof power);
    return power * (1 + r * (1 + r * (0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)))))));
}

static inline float sigmoid(float level)
{
    const float small = exponential(-fabsf(level));
    return (level > 0 ? 1 : small) / (1 + small);
}

{% if ON_SPIKES %}
/* Whether an evenly spaced train fires on this step, counted from 1. */
static inline int is_due(float rate, int step)
{
    return (int)(rate * (float)step + 0.5f) > (int)(rate * (float)(step - 1) + 0.5f);
}

{% endif %}
{% if HAS_SOFTMAX %}
{% if ON_SPIKES %}
static inline float share_of(int n_steps)
{
    return 1 / (float)n_steps;
}

{% endif %}
/* The rates of one circuit, softmax(share x potentials). They may overwrite the potentials. */
static inline void softmax(const float *potentials, int size, float share, float *rates)
{
    float highest = potentials[0], total = 0;
    for (int i = 1; i < size; i++)
        highest = potentials[i] > highest ? potentials[i] : highest;
    for (int i = 0; i < size; i++)
        total += rates[i] = exponential((potentials[i] - highest) * share);
    total = 1 / total;
    for (int i = 0; i < size; i++)
        rates[i] *= total;
}
{% endif %}
{% if LEARNS %}

static inline double larger(double first, double second)
{
    return first > second ? first : second;
}

static inline double smaller(double first, double second)
{
    return first < second ? first : second;
}

static inline double within(double value, double limit)
{
    return smaller(larger(value, -limit), limit);
}

static uint32_t hash(uint32_t seed, uint32_t place)
{
    uint32_t word = seed + place * GOLDEN;
    word = (word ^ word >> 16) * FIRST_MULTIPLIER;
    word = (word ^ word >> 15) * SECOND_MULTIPLIER;
    return word ^ word >> 16;
}
{% endif %}
