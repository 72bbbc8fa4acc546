/* ---- One pass from the inputs up ---- */

static void add_drive(policy_state *state, const Projection *one)
{
    const float *sources = (one->from_inputs ? state->inputs : state->rates) + one->source;
{% if HAS_WHOLE_ROWS %}
    int is_whole = 1;
{% if IS_PRUNED %}
    is_whole &= !one->starts;
{% endif %}
{% if HAS_CONVOLUTIONS %}
    is_whole &= !one->windows;
{% endif %}
    if (is_whole) {
        for (int source = 0; source < one->n_sources; source++)
            state->sent[source] = sources[source] * one->gains[source * one->has_own_gains];
        add_product(state->sent, one->weights, one->n_sources, one->width, state->rates + one->target);
        return;
    }
{% endif %}
    for (int source = 0; source < one->n_sources; source++)
        if (sources[source] != 0)
            deliver(one, source, sources[source], state->rates);
}

/* The potentials of the action neurons. */
static const float *respond(policy_state *state)
{
    memcpy(state->rates, resting, sizeof resting);
    for (int layer = 0; layer <= N_HIDDEN_LAYERS; layer++) {
        for (const Projection *one = projections; one < projections + N_PROJECTIONS; one++)
            if (one->target == layer_ends[layer])
                add_drive(state, one);
        for (int first = layer_ends[layer]; first < layer_ends[layer + 1] && first < N_HIDDEN; first += CIRCUIT_SIZE)
{% if HAS_THRESHOLD %}
            steady_rates(state->rates + first, CIRCUIT_SIZE);
{% else %}
            softmax(state->rates + first, CIRCUIT_SIZE, 1, state->rates + first);
{% endif %}
    }
    return state->rates + N_HIDDEN;
}
