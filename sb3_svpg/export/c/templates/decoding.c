/* ---- From the action circuits to an action. A place counts neurons from a circuit's first, in units of ONE ---- */

{% if IN_INTEGERS %}
typedef int64_t Wide;
#define ONE 65536
{% else %}
typedef float Wide;
#define ONE 1.0f
{% endif %}

{% if IS_GRADED %}
/* The mean place of these neurons by their rates, of which one is not 0. */
static Wide mean_place(const Rate *rates, int first, int stop)
{
    Wide total = 0, moment = 0;
    for (int i = first; i < stop; i++) {
        total += rates[i];
        moment += rates[i] * (Wide)(i - first);
    }
    return (Wide)first * ONE + moment * ONE / total;
}

/* That of a neuron and its two neighbours. */
static Wide near_place(const Rate *rates, int size, int middle)
{
    return mean_place(rates, middle ? middle - 1 : 0, middle + 2 < size ? middle + 2 : size);
}

static policy_output action_at(int circuit, Wide place)
{
    const int first = action_ends[circuit], last = action_ends[circuit + 1] - 1;
    const Wide low = action_values[first], high = action_values[last];
    const Wide span = (Wide)(last > first ? last - first : 1) * ONE;
{% if IN_INTEGERS %}
    return (policy_output)clamp(low + ((high - low) * place + span / 2) / span, low, high);
{% elif IS_WHOLE %}
    return rintf(clamp(low + place * ((high - low) / span), low, high));
{% else %}
    return clamp(low + place * ((high - low) / span), low, high);
{% endif %}
}

{% endif %}
{% if IS_GRADED %}
/* The mean of the hill of rates around the highest, so that two good choices are not averaged into a bad one. The hill
 * ends at the first neuron that has, further out, one with `depth` times its rate. */
static Wide best_place(const Rate *rates, int size, Wide width, Wide depth)
{
    int peak = 0, first = 0, stop = size;
    Wide beyond = 0;
    for (int i = 1; i < size; i++)
        peak = rates[i] > rates[peak] ? i : peak;
    if (width == 0)
        return (Wide)peak * ONE;
    for (int i = 0; i < peak; i++) {
        first = beyond > depth * (Wide)rates[i] ? i : first;
        beyond = rates[i] > beyond ? rates[i] : beyond;
    }
    beyond = 0;
    for (int i = size - 1; i > peak; i--) {
        stop = beyond > depth * (Wide)rates[i] ? i + 1 : stop;
        beyond = rates[i] > beyond ? rates[i] : beyond;
    }
    return (width * mean_place(rates, first, stop) + (ONE - width) * near_place(rates, size, peak)) / ONE;
}

{% endif %}
{% if TAKES_THE_WINNER %}
static void decode(const Number *potentials, const uint8_t *mask, policy_output *action)
{
    for (int circuit = 0; circuit < N_ACTIONS; circuit++) {
        int best = -1;
        for (int i = action_ends[circuit]; i < action_ends[circuit + 1]; i++)
            if ((!mask || mask[i]) && (best < 0 || potentials[i] > potentials[best]))
                best = i;
        action[circuit] = action_values[best];
    }
}
{% else %}
static void decode(const policy_state *state, const Number *potentials, Number share, Rate *rates,
                   policy_output *action)
{
{% if IS_GRADED and LEARNS %}
    const double *coarseness = state->learned.coarseness;
    const int has_moved_on = state->learned.n_steps > exported.n_steps && actor_shape.bias_stride > 0;
    const Wide learned_depth = state->learned.share_ended > SHORT_SHARE ? SHORT_DEPTH : LONG_DEPTH;
    const Wide depth = has_moved_on ? learned_depth : VALLEY_DEPTH;
{% elif IS_GRADED %}
    const Wide depth = VALLEY_DEPTH;
{% endif %}
{% if not (IS_GRADED and LEARNS) %}
    (void)state;
{% endif %}
    for (int circuit = 0; circuit < N_ACTIONS; circuit++) {
        const int first = action_ends[circuit], size = action_ends[circuit + 1] - first;
        softmax(potentials + first, size, share, rates);
{% if IS_GRADED %}
        action[circuit] = action_at(circuit, best_place(rates, size, (Wide)coarseness[circuit], depth));
{% else %}
        Wide mean = 0;
        for (int i = 0; i < size; i++)
            mean += (Wide)rates[i] * action_values[first + i];
        action[circuit] = (policy_output)clamp(mean / FULL_RATE, action_values[first], action_values[first + size - 1]);
{% endif %}
    }
}
{% endif %}
