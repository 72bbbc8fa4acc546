/* A main program that runs an exported policy for board.py, which sends it observations and takes its actions.
 *
 * On the emulated board, files are the PC's, by semihosting. A real one would read sensors here, and drive motors. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "policy.h"

#ifdef ON_BOARD
/* The board's first timer counts down at 25 MHz, and the emulator gives each instruction one nanosecond. */
#define TIMER ((volatile uint32_t *)0x40000000)
#define INSTRUCTIONS_PER_TICK 40
#define WATCHED_WORDS 512
#define PAINT 0xC5C5C5C5u
#endif

static policy_state state;
static policy_input observation[POLICY_OBSERVATION_SIZE];
static struct {
    uint32_t task, number;
    float reward;
    int32_t terminated, truncated;
} request;
static struct {
    uint32_t status, instructions, stack_bytes;
    policy_output action[POLICY_ACTION_SIZE];
} reply;
#ifdef POLICY_MASK_SIZE
static uint8_t mask[POLICY_MASK_SIZE];
#endif
static int input, output;

#ifdef POLICY_RECORD_SIZE
#include "two_slots.h"

/* Memory stands in for flash. The board has some to spare, outside the RAM that the program may use. */
#ifdef ON_BOARD
static unsigned char (*const slots)[POLICY_RECORD_SIZE] = (unsigned char (*)[POLICY_RECORD_SIZE])0x21000000;
#else
static unsigned char slots[2][POLICY_RECORD_SIZE];
#endif

static const void *slot_address(int slot)
{
    return slots[slot];
}

/* It erases the slot and then writes it, byte by byte, until the power fails after request.number of those. */
static void write_slot(int slot, const void *record)
{
    for (uint32_t i = 0; i < 2 * POLICY_RECORD_SIZE && i < request.number; i++)
        slots[slot][i % POLICY_RECORD_SIZE] =
            i < POLICY_RECORD_SIZE ? 0xFF : ((const unsigned char *)record)[i - POLICY_RECORD_SIZE];
}
#endif

static void receive(void *to, size_t size)
{
    for (ssize_t count; size; size -= (size_t)count, to = (char *)to + count)
        if ((count = read(input, to, size)) <= 0)
            exit(0);
}

static void answer(const void *from, size_t size)
{
    for (ssize_t count; size; size -= (size_t)count, from = (const char *)from + count)
        if ((count = write(output, from, size)) <= 0)
            exit(1);
}

static void call(void)
{
    if (request.task == 'a')
        (request.number ? policy_act_best : policy_act)(&state, observation, reply.action);
#ifdef POLICY_MASK_SIZE
    else if (request.task == 'm')
        (request.number ? policy_act_best_masked : policy_act_masked)(&state, observation, mask, reply.action);
#endif
#ifdef POLICY_RECORD_SIZE
    else if (request.task == 's')
        save_to_other_slot(&state);
    else if (request.task == 'r')
        restore_latest(&state);
#endif
    else
        policy_observe(&state, observation, request.reward, request.terminated, request.truncated);
}

static void call_and_measure(void)
{
#ifdef ON_BOARD
    volatile uint32_t *top;
    int depth = WATCHED_WORDS;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int word = 1; word <= WATCHED_WORDS; word++)
        top[-word] = PAINT;
    TIMER[2] = TIMER[1] = 0xFFFFFFFF;
    TIMER[0] = 1;
    const uint32_t before = TIMER[1];
    call();
    reply.instructions = (before - TIMER[1]) * INSTRUCTIONS_PER_TICK;
    while (depth && top[-depth] == PAINT)
        depth--;
    reply.stack_bytes = 4 * (uint32_t)depth;
#else
    call();
#endif
    reply.status = state.status;
}

int main(void)
{
    const uint32_t sizes[] = {sizeof state, sizeof(policy_input), (policy_output)0.5 != 0, POLICY_ACTION_SIZE};
    input = open("/dev/stdin", O_RDONLY);
    output = open("/dev/stdout", O_WRONLY | O_APPEND);
    answer(sizes, sizeof sizes);
    for (;;) {
        receive(&request, sizeof request);
        if (request.task == 'i') {
            policy_init(&state, request.number);
#ifdef POLICY_RECORD_SIZE
        } else if (request.task == 'l') {
            answer(policy_save(&state), POLICY_RECORD_SIZE);
#endif
        } else {
            if (request.task != 's' && request.task != 'r')
                receive(observation, sizeof observation);
#ifdef POLICY_MASK_SIZE
            if (request.task == 'm')
                receive(mask, sizeof mask);
#endif
            call_and_measure();
            answer(&reply, sizeof reply);
        }
    }
}
