/* ---- Settling: q = softmax per circuit(resting + x J_in + q J_rec), until the rates stop changing ---- */

/* Give the neurons from first to stop their fresh rates, and send each change on. Return the sum of the changes, or
 * the largest. */
static float move_rates(policy_state *state, int first, int stop, float change)
{
    for (int neuron = first; neuron < stop; neuron++) {
        const float step = state->fresh[neuron] - state->rates[neuron];
        state->rates[neuron] = state->fresh[neuron];
        send(0, neuron, step, state->potentials);
{% if WATCHES_EVERY_NEURON %}
        change = fabsf(step) > change ? fabsf(step) : change;
{% else %}
        change += fabsf(step) / N_NEURONS;
{% endif %}
    }
    return change;
}

/* The potentials that gave the action neurons their last rates. */
static const float *respond(policy_state *state)
{
    memcpy(state->potentials, resting, sizeof resting);
    memset(state->rates, 0, sizeof state->rates);
    for (int input = 0; input < N_INPUTS; input++)
        if (state->inputs[input] != 0)
            send(1, input, state->inputs[input], state->potentials);
    for (int circuit = 0; circuit < N_CIRCUITS; circuit++)
        for (int neuron = circuit_ends[circuit]; neuron < circuit_ends[circuit + 1]; neuron++)
            state->fresh[neuron] = 1 / (float)(circuit_ends[circuit + 1] - circuit_ends[circuit]);
    move_rates(state, 0, N_NEURONS, 0);
    for (int iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
        float change = 0;
        for (int turn = 0; turn < N_TURNS; turn++) {
            /* The action circuits are in the last turn. */
            if (turn == N_TURNS - 1)
                memcpy(state->outputs, state->potentials + N_HIDDEN, sizeof state->outputs);
            for (const int *end = circuit_ends + turns[turn]; end < circuit_ends + turns[turn + 1]; end++)
                softmax(state->potentials + end[0], end[1] - end[0], 1, state->fresh + end[0]);
            change = move_rates(state, circuit_ends[turns[turn]], circuit_ends[turns[turn + 1]], change);
        }
        if (change < TOLERANCE)
            break;
    }
    return state->outputs;
}
