/* ---- One decision ---- */

void policy_init(policy_state *state, uint32_t seed)
{
    (void)seed;
    memset(state, 0, sizeof *state);
}

static void decide(policy_state *state, const policy_input *observation, const uint8_t *mask, policy_output *action)
{
    encode(state, observation);
{% if TAKES_THE_WINNER %}
{% if ON_SPIKES %}
    run(state);
    decode(state->potentials + N_HIDDEN, mask, action);
{% else %}
    decode(respond(state), mask, action);
{% endif %}
{% else %}
    (void)mask;
{% if ON_SPIKES %}
    decode(state, state->potentials + N_HIDDEN, share_of(run(state)), state->odds, action);
{% else %}
    decode(state, respond(state), 1, state->odds, action);
{% endif %}
{% endif %}
}

void policy_observe(policy_state *state, const policy_input *next_observation, {{ number }} reward, int terminated,
                    int truncated)
{
    (void)next_observation, (void)reward;
    state->status = POLICY_OK;
{% if HAS_MEMORY %}
    if (terminated || truncated)
        memset(state->memory, 0, sizeof state->memory);
{% else %}
    (void)terminated, (void)truncated;
{% endif %}
}
