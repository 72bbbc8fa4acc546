/* ---- Checks ---- */

static int is_valid(const policy_input *observation)
{
    for (const Field *field = fields; field < fields + N_FIELDS; field++) {
        const policy_input *own = observation + field->first;
{% if IN_INTEGERS %}
        const int32_t value = *own, rank = value / POLICY_INPUT_ONE - field->lowest;
        if (field->n_choices && (value % POLICY_INPUT_ONE || rank < 0 || rank >= field->n_choices))
            return 0;
{% else %}
        const float rank = *own - (float)field->lowest;
        if (field->n_choices &&
            !(is_finite(*own) && rank >= 0 && rank < (float)field->n_choices && rank == (float)(int)rank))
            return 0;
        for (int i = 0; i < field->n_quantities; i++)
            if (!is_finite(own[i]))
                return 0;
{% endif %}
    }
    return 1;
}

{% if TAKES_MASKS %}
static int leaves_a_choice(const uint8_t *mask)
{
    for (int circuit = 0; mask && circuit < N_ACTIONS; circuit++) {
        int any = 0;
        for (int i = action_ends[circuit]; i < action_ends[circuit + 1]; i++)
            any |= mask[i];
        if (!any)
            return 0;
    }
    return 1;
}
{% endif %}
