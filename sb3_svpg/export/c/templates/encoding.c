/* ---- From an observation to the rates of the inputs ---- */

{% if IN_INTEGERS %}
static inline Rate rate_of(const Scaling *own, int32_t value)
{
    const int32_t limited = value < own->least ? own->least : value > own->most ? own->most : value;
    const int64_t exact = own->offset + own->slope * ((uint32_t)limited - (uint32_t)own->least);
    const uint32_t level = exact > 0 ? (uint32_t)(exact >> 32) : 0;
    const Rate rate = own->is_squashed ? sigmoid(level) : (Rate)(level < FULL_RATE ? level : FULL_RATE);
{% if HAS_CONTRAST %}
    return (Rate)clamp((int64_t)(rate - FULL_RATE / 2) * CONTRAST / 65536 + FULL_RATE / 2, 0, FULL_RATE);
{% else %}
    return rate;
{% endif %}
}

static void encode(policy_state *state, const policy_input *observation)
{
    const Scaling *scaling = scalings;
    int input = 0;
    for (const Field *field = fields; field < fields + N_FIELDS; field++) {
        const policy_input *own = observation + field->first;
        for (int i = 0; i < field->n_quantities + field->n_choices; i++, input++) {
            const int is_chosen = *own / POLICY_INPUT_ONE == field->lowest + i;
            scaling += input == scaling->stop;
            state->inputs[input] = rate_of(scaling, field->n_choices ? is_chosen * POLICY_INPUT_ONE : own[i]);
        }
    }
}
{% else %}
/* A value for each input: those of the observation, and then what any memory shows. */
static void perceive(policy_state *state, const float *observation, Value *values)
{
    Value *value = values;
    for (const Field *field = fields; field < fields + N_FIELDS; field++) {
        const float *own = observation + field->first;
        for (int i = 0; i < field->n_quantities; i++)
            *value++ = (Value)own[i];
        for (int i = 0; i < field->n_choices; i++)
            *value++ = (Value)(*own == (float)(field->lowest + i));
    }
{% if NORMALISES %}
    for (const Normaliser *one = normalisers; one < normalisers + N_NORMALISERS; one++)
        values[one->input] = clamp((values[one->input] - one->mean - one->rest) * one->scale, -one->limit, one->limit);
{% endif %}
{% if HAS_MEMORY %}
    recall(state, values);
{% else %}
    (void)state;
{% endif %}
}

{% if LEARNS %}
/* In floats where they reach, since a small chip works out doubles slowly. */
static float z_score(double shift, double variance)
{
    const int floats_reach = variance > 1e-30 && variance < 1e30 && fabs(shift) < 1e20;
    return floats_reach ? (float)shift / sqrtf((float)variance) : (float)within(shift / sqrt(variance), 1e3);
}

static void scale(const policy_learned *learned, const Value *values, float *rates)
{
    const double *mean = learned->means, *variance = learned->variances;
{% else %}
/* The rates may overwrite the values. */
static void scale(const float *values, float *rates)
{
{% endif %}
    const Scaling *own = scalings;
    for (int input = 0; input < N_INPUTS; input++) {
        own += input == own->stop;
        float level = ((float)values[input] - own->low - own->rest) * own->scale;
{% if LEARNS %}
        if (own->is_squashed)
            level = z_score((double)values[input] - *mean++, *variance++ + EPSILON);
{% endif %}
        level = own->is_squashed ? sigmoid(level) : clamp(level, 0, 1);
{% if HAS_CONTRAST %}
        level = clamp((level - 0.5f) * CONTRAST + 0.5f, 0, 1);
{% endif %}
        rates[input] = level;
    }
}
{% if not LEARNS %}

static void encode(policy_state *state, const float *observation)
{
    perceive(state, observation, state->inputs);
    scale(state->inputs, state->inputs);
}
{% endif %}
{% endif %}
