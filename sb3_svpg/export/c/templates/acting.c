/* ---- What a program calls to act ---- */

static void check_and_decide(policy_state *state, const policy_input *observation, const uint8_t *mask, int draws,
                             policy_output *action)
{
{% if OBSERVES_ITS_MASK %}
    uint8_t observed[POLICY_MASK_SIZE];
    for (int i = 0; i < POLICY_MASK_SIZE; i++)
        observed[i] = observation[mask_places[i]] > 0;
    mask = mask ? mask : observed;
{% endif %}
    state->status = !is_valid(observation) ? POLICY_BAD_OBSERVATION
{% if EXPECTS_MASKS %}
                    : !mask ? POLICY_NO_MASK
{% endif %}
{% if TAKES_MASKS %}
                    : !leaves_a_choice(mask) ? POLICY_EMPTY_MASK
{% endif %}
{% if LEARNS %}
                    : decide(state, observation, mask, draws, action);
{% else %}
                    : POLICY_OK;
    (void)draws;
    if (state->status == POLICY_OK)
        decide(state, observation, mask, action);
{% endif %}
{% if HAS_MEMORY %}
    if (state->status == POLICY_OK)
        remember(state->memory, action);
{% endif %}
}
{% for suffix, draws in [("", 1), ("_best", 0)] %}

void policy_act{{ suffix }}(policy_state *state, const policy_input *observation, policy_output *action)
{
    check_and_decide(state, observation, NULL, {{ draws }}, action);
}
{% if TAKES_MASKS %}

void policy_act{{ suffix }}_masked(policy_state *state, const policy_input *observation, const uint8_t *mask,
    policy_output *action)
{
    check_and_decide(state, observation, mask, {{ draws }}, action);
}
{% endif %}
{% endfor %}
