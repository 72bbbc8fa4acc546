#if TAKES_MASKS
void policy_act_masked(policy_state *state, const policy_input *observation, const uint8_t *mask,
                       policy_output *action)
{
#if OBSERVES_ITS_MASK
    uint8_t observed[POLICY_MASK_SIZE];
    for (int i = 0; i < POLICY_MASK_SIZE; i++)
        observed[i] = observation[FIRST_MASK_ELEMENT + i] != 0;
    mask = mask ? mask : observed;
#endif
    state->status = !is_valid(observation) ? POLICY_BAD_OBSERVATION
                    : leaves_a_choice(mask) ? POLICY_OK
                                            : POLICY_EMPTY_MASK;
    if (state->status != POLICY_OK)
        return;
    decide(state, observation, mask, action);
#if HAS_MEMORY
    remember(state->memory, action);
#endif
}

void policy_act(policy_state *state, const policy_input *observation, policy_output *action)
{
    policy_act_masked(state, observation, NULL, action);
}
#else
void policy_act(policy_state *state, const policy_input *observation, policy_output *action)
{
    state->status = is_valid(observation) ? POLICY_OK : POLICY_BAD_OBSERVATION;
    if (state->status != POLICY_OK)
        return;
    decide(state, observation, NULL, action);
#if HAS_MEMORY
    remember(state->memory, action);
#endif
}
#endif
