/* Keeping what a policy has learned through a power cut. A save never touches the slot that holds the latest record,
 * so whenever the power fails, either that record or the new one is whole. To start afresh, erase both slots. */
#include <string.h>

#include "policy.h"

/* Yours to write: the address of slot 0 or 1, and erasing it and writing POLICY_RECORD_SIZE bytes to it. */
static const void *slot_address(int slot);
static void write_slot(int slot, const void *record);

static int latest_slot;

/* Call it after policy_init. With no good record, the policy goes on as it was exported, and this returns 0. */
static int restore_latest(policy_state *state)
{
    policy_restore(state, slot_address(0));
    const double first_steps = state->status == POLICY_OK ? state->learned.n_steps : -1;
    policy_restore(state, slot_address(1));
    latest_slot = state->status == POLICY_OK && state->learned.n_steps >= first_steps;
    if (!latest_slot)
        policy_restore(state, slot_address(0));
    return state->status == POLICY_OK;
}

/* It returns whether the record is in its slot. */
static int save_to_other_slot(policy_state *state)
{
    const void *record = policy_save(state);
    if (state->status != POLICY_OK)
        return 0;
    write_slot(!latest_slot, record);
    if (memcmp(slot_address(!latest_slot), record, POLICY_RECORD_SIZE))
        return 0;
    latest_slot = !latest_slot;
    return 1;
}
