/* A trained policy, written by sb3-svpg. It allocates nothing, and all that changes is in a policy_state.
 *
 * The observation is one flat array. Each part is in row-major order:
{{ layout }}
 */
#ifndef POLICY_H_INCLUDED
#define POLICY_H_INCLUDED

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* It is the same in all three files of an export. */
#define POLICY_STAMP {{ stamp }}
#define POLICY_OBSERVATION_SIZE {{ OBSERVATION_SIZE }}
#define POLICY_ACTION_SIZE {{ N_ACTIONS }}
{% if TAKES_MASKS %}
/* A flag for each value of each element of the action, one element after another. */
#define POLICY_MASK_SIZE {{ N_ACTION_NEURONS }}
{% endif %}
{% if LEARNS %}
/* With this seed it makes the draws that the model would have made next. */
#define POLICY_SEED {{ seed }}u
/* The bytes that policy_save gives, and policy_restore takes. */
#define POLICY_RECORD_SIZE {{ record_size }}
{% endif %}

{% if IN_INTEGERS %}
/* An observation holds value x POLICY_INPUT_ONE, and an action value x POLICY_OUTPUT_ONE. */
#define POLICY_INPUT_ONE {{ INPUT_ONE }}
#define POLICY_OUTPUT_ONE {{ OUTPUT_ONE }}
typedef {{ input_type }} policy_input;
typedef int32_t policy_output;
{% else %}
typedef float policy_input;
typedef float policy_output;
{% endif %}

/* What became of the last call. A call that is refused changes nothing else, and writes no action. */
typedef enum {
    POLICY_OK,
    POLICY_BAD_OBSERVATION, /* a value is not finite, or is none of its choice's values */
    POLICY_EMPTY_MASK,      /* the mask allows no value of some element of the action */
    POLICY_BAD_REWARD,      /* it is not finite */
    POLICY_OUT_OF_TURN,     /* there is no action to learn from */
    POLICY_NO_MASK,         /* the policy learned with masks, and got none */
    POLICY_BAD_WEIGHTS,     /* state.learned is damaged: call policy_restore or policy_init */
    POLICY_BAD_RECORD       /* it is torn, erased, or from another export */
} policy_status;

{% macro declare(members) %}
{% for kind, member, count in members %}
    {{ kind }} {{ member }}{{ "[%d]" % count if count }};
{% endfor %}
{% endmacro %}
{% if LEARNS %}
typedef struct {
    uint32_t mark, checksum, origin, seed;
} policy_seal;

/* All that learning changes. Of two records, the later has the higher n_steps. */
typedef struct {
{{ declare(learned) -}}
} policy_learned;

{% endif %}
typedef struct {
    policy_status status;
{% if LEARNS %}
    uint32_t seed;
    policy_seal seal;
    policy_learned learned;
{% endif %}
    /* The rest is the policy's own. */
{{ declare(state) -}}
} policy_state;

{% if LEARNS %}
/* Call it first. It starts from the weights as they were exported. */
{% else %}
/* Call it first. This policy draws nothing, so the seed has no effect. */
{% endif %}
void policy_init(policy_state *state, uint32_t seed);

{% if LEARNS %}
/* Draw an action, whose outcome policy_observe must be told next. If it is not, that step teaches nothing. */
{% else %}
/* Choose the best action. */
{% endif %}
{% if EXPECTS_MASKS %}
/* This policy learned with masks, so it refuses to act without one: call policy_act_masked. */
{% endif %}
void policy_act(policy_state *state, const policy_input *observation, policy_output *action);

{% if not LEARNS %}
/* The same. It lets one loop serve any policy. */
{% elif HAS_MEMORY %}
/* Choose the best action, with no draw. It is a step for the memory, from which policy_observe learns nothing. */
{% else %}
/* Choose the best action, with no draw and no learning. An action that was drawn still awaits its outcome. */
{% endif %}
void policy_act_best(policy_state *state, const policy_input *observation, policy_output *action);

{% if TAKES_MASKS %}
/* Those two, among the values whose flag in the mask is not 0. */
void policy_act_masked(policy_state *state, const policy_input *observation, const uint8_t *mask,
                       policy_output *action);
void policy_act_best_masked(policy_state *state, const policy_input *observation, const uint8_t *mask,
                            policy_output *action);

{% endif %}
{% if LEARNS %}
/* Learn from what came of the last action. Give the observation that it led to, and not the next episode's first. */
{% elif HAS_MEMORY %}
/* Say what came of the last action. The end of an episode clears the memory; the other arguments are not read. */
{% else %}
/* This policy neither learns nor remembers, so this does nothing. It lets one loop serve any policy. */
{% endif %}
void policy_observe(policy_state *state, const policy_input *next_observation, {{ number }} reward, int terminated,
                    int truncated);

{% if LEARNS %}
/* Seal what was learned, and return its POLICY_RECORD_SIZE bytes, for policy_restore or sb3_svpg.export.from_c. They
 * lie in the state, so store them before the next policy_observe, and only if the status is POLICY_OK. */
const void *policy_save(policy_state *state);

/* Go on from a record, after policy_init. It is read where it lies, in flash for example. */
void policy_restore(policy_state *state, const void *record);

{% endif %}
#ifdef __cplusplus
}
#endif

#endif
