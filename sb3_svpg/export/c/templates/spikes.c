/* ---- Spikes. They pass up through all layers within a step, and a potential sums all that has arrived ---- */

{% if HAS_THRESHOLD %}
/* A neuron loses INHIBITION for each rival that fired on the step before. Above THRESHOLD it fires and resets. */
static void fire(policy_state *state, int first)
{
    Number *potentials = state->potentials + first;
    uint16_t *fired = state->counts + first;
    int n_fired = 0;
    for (int i = 0; i < CIRCUIT_SIZE; i++)
        n_fired += fired[i];
    for (int i = 0; i < CIRCUIT_SIZE; i++) {
        potentials[i] -= INHIBITION * (Number)(n_fired - fired[i]);
        fired[i] = potentials[i] > THRESHOLD;
        if (fired[i]) {
            potentials[i] = 0;
            send(0, first + i, 1, state->potentials);
        }
    }
}
{% else %}
/* The neuron fires whose count is furthest behind its share of its circuit's spikes. */
static void fire(policy_state *state, int first, int step, Number share)
{
    Number furthest = 0;
    int winner = first;
    softmax(state->potentials + first, CIRCUIT_SIZE, share, state->odds);
    for (int i = 0; i < CIRCUIT_SIZE; i++) {
        const Number behind = (Number)step * state->odds[i] - (Number)state->counts[first + i] * FULL_RATE;
        if (i == 0 || behind > furthest) {
            furthest = behind;
            winner = first + i;
        }
    }
    state->counts[winner]++;
    send(0, winner, 1, state->potentials);
}
{% endif %}

{% if HAS_MARGIN %}
/* Whether the highest potential of every action circuit leads all others by the margin. */
static int is_decided(const Number *potentials)
{
    for (int circuit = 0; circuit < N_ACTIONS; circuit++) {
        int best = action_ends[circuit];
        for (int i = best; i < action_ends[circuit + 1]; i++)
            best = potentials[i] > potentials[best] ? i : best;
        for (int i = action_ends[circuit]; i < action_ends[circuit + 1]; i++)
            if (i != best && potentials[best] - potentials[i] < MARGIN)
                return 0;
    }
    return 1;
}

{% endif %}
/* Run one decision, and return how many steps it took. */
static int run(policy_state *state)
{
    memset(state->potentials, 0, sizeof state->potentials);
    memset(state->counts, 0, sizeof state->counts);
    for (int step = 1; step <= N_STEPS; step++) {
        for (int neuron = 0; neuron < N_NEURONS; neuron++)
            state->potentials[neuron] += resting[neuron];
        for (int input = 0; input < N_INPUTS; input++)
            if (state->inputs[input] > 0 && is_due(state->inputs[input], step))
                send(1, input, 1, state->potentials);
        for (int first = 0; first < N_HIDDEN; first += CIRCUIT_SIZE)
{% if HAS_THRESHOLD %}
            fire(state, first);
{% else %}
            fire(state, first, step, share_of(step));
{% endif %}
{% if HAS_MARGIN %}
        if (is_decided(state->potentials + N_HIDDEN))
            return step;
{% endif %}
    }
    return N_STEPS;
}
