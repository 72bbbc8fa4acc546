/* A trained policy, written by sb3-svpg. See policy.h for its use, and policy_tables.h for its numbers. */
#include "policy.h"

#if !IN_INTEGERS
#include <float.h>
#include <math.h>
#endif
#include <string.h>

#include "policy_tables.h"

typedef char int_must_have_32_bits[sizeof(int) >= 4 ? 1 : -1];
#if LEARNS
typedef char double_must_have_64_bits[sizeof(double) == 8 ? 1 : -1];
#endif
