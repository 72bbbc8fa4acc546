/* ---- Running statistics of the inputs. They are doubles, since one step is as little as a millionth of them ---- */

{% if HAS_READINGS %}
static void add_plainly(double *mean, double *variance, double value, double share)
{
    const double shift = value - *mean;
    *mean += share * shift;
    *variance = (1 - share) * (*variance + share * shift * shift);
}

{% endif %}
{% if HAS_HISTORY %}
/* Put a value among a reading's first distinct ones, which are in order, if it is new. */
static int insert(double *history, double value, double rounding)
{
    int end = FIRSTS + (int)history[N_DISTINCT];
    for (int place = FIRSTS; place < end; place++)
        if (fabs(history[place] - value) <= rounding * fabs(value))
            return 0;
    for (; end > FIRSTS && history[end - 1] > value; end--)
        history[end] = history[end - 1];
    history[end] = value;
    history[N_DISTINCT] += 1;
    return 1;
}

/* Start from the tightest third of those values, grown for as long as no wide gap stops it. */
static void start_from_cluster(double *mean, double *variance, double *history)
{
    const double *ordered = history + FIRSTS;
    const int size = (int)history[N_DISTINCT], span = size / 3 > 2 ? size / 3 - 1 : size > 1;
    int first = 0;
    for (int start = 0; start < size - span; start++)
        if (ordered[start + span] - ordered[start] < ordered[first + span] - ordered[first])
            first = start;
    int last = first + span;
    while (last - first + 1 < size) {
        const double below = first ? ordered[first] - ordered[first - 1] : DBL_MAX;
        const double above = last + 1 < size ? ordered[last + 1] - ordered[last] : DBL_MAX;
        const int is_minority = 2 * (last - first + 1) < size;
        const double widths = size == N_FIRSTS ? (is_minority ? 300 : 1) : (is_minority ? 1e200 : 20);
        if (smaller(below, above) > widths * (ordered[last] - ordered[first]))
            break;
        if (below < above)
            first--;
        else
            last++;
    }
    const double deaf = DEAF * larger(fabs(ordered[first]), 1);
    *mean = ordered[first];
    *variance = last > first ? 0 : deaf * deaf;
    history[WEIGHT] = last - first + 1;
    for (int place = first + 1; place <= last; place++)
        add_plainly(mean, variance, ordered[place], 1.0 / (place - first + 1));
}

/* Whether far values have become the rule, so that the estimate must widen. */
static int has_moved(double *history, double far_value, double count)
{
    if (far_value == history[LAST_FAR])
        return 0;
    history[LAST_FAR] = far_value;
    history[PRESSURE] = smaller(history[PRESSURE] + 1, 2 * PATIENCE);
    if (history[PRESSURE] <= PATIENCE)
        return 0;
    if (count <= EARLY) {
        history[N_DISTINCT] = history[PRESSURE] = 0;
        return 0;
    }
    history[WEIGHT] *= 1 - 0.01 * smaller(YOUTH * YOUTH / (count * count), 1);
    return 1;
}

/* A mean and a variance that sentinels and outliers do not move. */
static void add_robustly(policy_learned *learned, int reading, double value)
{
    double *mean = learned->means + reading, *variance = learned->variances + reading;
    double *history = learned->history + reading * (FIRSTS + N_FIRSTS);
    if (value == history[LAST_NEAR] && history[N_DISTINCT] > 0)
        return;
    if (history[N_DISTINCT] < N_FIRSTS) {
        history[LAST_NEAR] = value;
        if (insert(history, value, roundings[reading]))
            start_from_cluster(mean, variance, history);
        return;
    }
    const double shift = value - *mean, reach = NEAR_SPREADS * NEAR_SPREADS * *variance;
    if (shift * shift <= reach) {
        history[LAST_NEAR] = value;
        history[PRESSURE] = larger(history[PRESSURE] - 1, 0);
    } else if (has_moved(history, value, learned->n_rows)) {
        value = *mean + copysign(sqrt(reach), shift);
    } else {
        return;
    }
    history[WEIGHT] += 1;
    add_plainly(mean, variance, value, larger(1 / history[WEIGHT], INPUT_SHARE));
}

{% endif %}
{% if FOLLOWS_THE_MEAN or HAS_AUTOMATIC_GAIN %}
/* A step of a small share would always be lost on the way to the nearest float, so it is rounded up or down by lot. */
static float to_float(double value, double share, double count)
{
    uint64_t bits;
    if (share >= SMALL_SHARE) return (float)value;
    memcpy(&bits, &value, sizeof bits);
    bits = (bits + (hash((uint32_t)(uint64_t)count, 0) >> 3)) >> 29 << 29;
    memcpy(&value, &bits, sizeof bits);
    return (float)value;
}

{% endif %}
{% if HAS_AUTOMATIC_GAIN %}
/* Keep the spread of what a group of inputs transmits near 1. */
static void follow_spread(policy_learned *learned, int group, const float *rates, double share)
{
    const int first = group_ends[group], stop = group_ends[group + 1];
    float squares = 0, highest = 0;
    for (int input = first; input < stop; input++) {
        squares += (rates[input] - learned->centres[input]) * (rates[input] - learned->centres[input]);
        highest = rates[input] > highest ? rates[input] : highest;
    }
    const double least = highest > 0 ? LEAST_SPREAD * (double)highest : SILENT_SPREAD, old = learned->gains[first];
    const double variance = (1 - share) / (old * old) + share * larger((double)squares / (stop - first), least * least);
    const double spread = larger(variance > 1e-60 ? sqrt(variance) : USUAL_SPREAD, least_spreads[group]);
    const float gain = to_float(1 / spread, share, learned->n_rows);
    for (int input = first; input < stop; input++)
        learned->gains[input] = gain;
}

{% endif %}
/* Add the values that the last decision was made on. */
static void adapt(policy_state *state)
{
    policy_learned *learned = &state->learned;
    learned->n_rows += 1;
    const double share = larger(1 / learned->n_rows, INPUT_SHARE);
{% if HAS_READINGS %}
    for (int reading = 0; reading < N_READINGS; reading++) {
        const double value = (double)state->values[readings[reading]];
{% if HAS_HISTORY %}
        add_robustly(learned, reading, value);
{% else %}
        add_plainly(learned->means + reading, learned->variances + reading, value, share);
{% endif %}
    }
{% endif %}
    scale(learned, state->values, state->next_inputs);
{% if FOLLOWS_THE_MEAN %}
    for (int input = 0; input < N_INPUTS; input++) {
        const double centre = learned->centres[input], rate = state->next_inputs[input];
        learned->centres[input] = to_float(centre + share * (rate - centre), share, learned->n_rows);
    }
{% endif %}
{% if HAS_AUTOMATIC_GAIN %}
    /* A first row has no spread of its own. */
    for (int group = 0; share < 1 && group < N_GROUPS; group++)
        follow_spread(learned, group, state->next_inputs, share);
{% else %}
    (void)share;
{% endif %}
}
