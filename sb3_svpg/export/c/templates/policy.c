/* A trained policy, written by sb3-svpg. See policy.h for its use, and policy_tables.h for its numbers. */
#include "policy.h"

{% if not IN_INTEGERS %}
#include <float.h>
{% endif %}
#include <limits.h>
{% if not IN_INTEGERS %}
#include <math.h>
{% endif %}
#include <stddef.h>
#include <string.h>

#include "policy_tables.h"

#if POLICY_STAMP != {{ stamp }} || STAMP != {{ stamp }}
#error "policy.c, policy.h and policy_tables.h are not from one export"
#endif
#if INT_MAX < 2147483647
#error "This policy needs an int of 32 bits"
#endif
{% if LEARNS %}
#if DBL_MANT_DIG != 53
#error "A policy that learns needs a double of 64 bits. Ask your compiler for one, or export with learn=False"
#endif
{% endif %}
{% for part in parts %}

{% include part %}
{% endfor %}
