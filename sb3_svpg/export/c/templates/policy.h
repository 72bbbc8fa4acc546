/* A trained policy, written by sb3-svpg. It allocates nothing, and all that changes is in a policy_state.
 *
 * The observation is one flat array. Each part is in row-major order:
$layout
 */
#ifndef POLICY_H_INCLUDED
#define POLICY_H_INCLUDED

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define POLICY_OBSERVATION_SIZE $OBSERVATION_SIZE
#define POLICY_ACTION_SIZE $N_ACTIONS
#if TAKES_MASKS
/* A flag for each value of each element of the action, one element after another. */
#define POLICY_MASK_SIZE $N_ACTION_NEURONS
#endif
#if LEARNS
/* With this seed it makes the draws that the model would have made next. */
#define POLICY_SEED ${seed}u
#endif

#if IN_INTEGERS
/* An observation holds value x POLICY_INPUT_ONE, and an action value x POLICY_OUTPUT_ONE. */
#define POLICY_INPUT_ONE $INPUT_ONE
#define POLICY_OUTPUT_ONE $OUTPUT_ONE
typedef $input_type policy_input;
typedef int32_t policy_output;
#else
typedef float policy_input;
typedef float policy_output;
#endif

/* What became of the last call. A call that is refused changes nothing else, and writes no action. */
typedef enum {
    POLICY_OK,
    POLICY_BAD_OBSERVATION, /* a value is not finite, or is none of its choice's values */
    POLICY_EMPTY_MASK,      /* the mask allows no value of some element of the action */
    POLICY_BAD_REWARD,      /* it is not finite */
    POLICY_OUT_OF_TURN      /* there is no action to learn from */
} policy_status;

#if LEARNS
/* All that learning changes. Store these bytes and put them back after policy_init to go on after a restart, or give
 * them to sb3_svpg.export.from_c. */
typedef struct {
    uint32_t fingerprint[2];
$learned_fields
} policy_learned;

#endif
typedef struct {
    policy_status status;
#if LEARNS
    policy_learned learned;
#endif
    /* The rest is the policy's own. */
#if HAS_MEMORY
    float memory[$MEMORY_SIZE];
#endif
#if LEARNS
    uint32_t seed;
    int awaits_outcome, is_running, winners[$N_ACTIONS];
    float values[$N_INPUTS], inputs[$N_INPUTS], next_inputs[$N_INPUTS], rates[$N_NEURONS];
    float actor_synapses[$ACTOR_SYNAPSES], actor_neurons[$N_NEURONS], actor_reaches[$N_NEURONS];
    float critic_synapses[$CRITIC_SYNAPSES], critic_neurons[$CRITIC_NEURONS], critic_reaches[$CRITIC_NEURONS];
    double coarseness_traces[$N_ACTIONS];
    float critic_rates[$CRITIC_NEURONS], sent[$WIDEST], changes[$WIDEST], gains[$WIDEST], steps[$WIDEST];
#elif IN_INTEGERS
    int32_t potentials[$N_TARGETS];
    uint16_t inputs[$N_INPUTS], counts[$N_NEURONS], odds[$LARGEST_CIRCUIT];
#elif ON_SPIKES
    float inputs[$N_INPUTS], potentials[$N_TARGETS], odds[$LARGEST_CIRCUIT];
    uint16_t counts[$N_NEURONS];
#elif SETTLES
    float inputs[$N_INPUTS], potentials[$N_TARGETS], rates[$N_NEURONS], fresh[$N_NEURONS];
    float outputs[$N_ACTION_NEURONS], odds[$LARGEST_CIRCUIT];
#else
    float inputs[$N_INPUTS], rates[$N_TARGETS], sent[$WIDEST], odds[$LARGEST_CIRCUIT];
#endif
} policy_state;

#if LEARNS
/* Call it first. It starts from the weights as they were exported. */
#else
/* Call it first. This policy draws nothing, so the seed has no effect. */
#endif
void policy_init(policy_state *state, uint32_t seed);

#if LEARNS
/* Draw an action, whose outcome policy_observe must be told next. If it is not, that step teaches nothing. */
#else
/* Choose the best action. */
#endif
#if EXPECTS_MASKS
/* This policy learned with masks, and here it may choose a forbidden action: call policy_act_masked. */
#endif
void policy_act(policy_state *state, const policy_input *observation, policy_output *action);

#if TAKES_MASKS
/* The same, among the values whose flag in the mask is not 0. */
void policy_act_masked(policy_state *state, const policy_input *observation, const uint8_t *mask,
                       policy_output *action);

#endif
#if LEARNS
/* Learn from what came of the last action. Give the observation that it led to, and not the next episode's first. */
#elif HAS_MEMORY
/* Say what came of the last action. The end of an episode clears the memory; the other arguments are not read. */
#else
/* This policy neither learns nor remembers, so this does nothing. It lets one loop serve any policy. */
#endif
#if IN_INTEGERS
void policy_observe(policy_state *state, const policy_input *next_observation, int32_t reward, int terminated,
#else
void policy_observe(policy_state *state, const policy_input *next_observation, float reward, int terminated,
#endif
                    int truncated);

#ifdef __cplusplus
}
#endif

#endif
