/* ---- Memory: whether the episode is running, the observation's channels, the action's, and the traces ---- */

/* Take in the observation's values, and put what the traces show after them. Doing so twice changes nothing. */
static void recall(policy_state *state, Value *values)
{
    Value *memory = state->memory, *own = memory + MEMORY_SIZE - N_TRACES;
    memset(memory + FIRST_CHANNEL, 0, N_CHANNELS * sizeof *memory);
    for (int input = 0; input < N_OBSERVED; input++) {
        const Tap *tap = taps + input;
        Value low = tap->low, high = tap->high;
{% if LEARNS %}
        if (tap->reading >= 0 && state->learned.n_rows > 0) {
            const double mean = state->learned.means[tap->reading];
            const double reach = MEMORY_REACH * sqrt(state->learned.variances[tap->reading]);
            low = mean - reach;
            high = mean + reach;
        }
{% endif %}
        const Value value = values[input];
        memory[FIRST_CHANNEL + tap->channel] += tap->weight * (value < low ? low : value > high ? high : value);
    }
    for (int i = 0; i < N_TRACES; i++) {
        if (memory[IS_RUNNING] == 0)
            own[i] = traces[i].start * memory[traces[i].origin];
        values[N_OBSERVED + i] = own[i] + traces[i].shown * memory[traces[i].origin];
    }
}

/* Move on by one decision. A trace's source comes before it, so the last one moves first. */
static void remember(Value *memory, const float *action)
{
    Value *channels = memory + FIRST_CHANNEL + N_CHANNELS, *own = memory + MEMORY_SIZE - N_TRACES;
    memset(channels, 0, (size_t)(own - channels) * sizeof *memory);
    for (int element = 0; element < N_ACTIONS; element++) {
{% if CHOOSES %}
        const int first = action_ends[element];
        const Tap *tap = action_taps + first + (int)(action[element] - action_values[first]);
        channels[tap->channel] += tap->weight;
{% else %}
        channels[action_taps[element].channel] += action_taps[element].weight * (Value)action[element];
{% endif %}
    }
    for (int i = N_TRACES - 1; i >= 0; i--)
        own[i] = traces[i].keep * own[i] + traces[i].take * memory[traces[i].source];
    memory[IS_RUNNING] = 1;
}
