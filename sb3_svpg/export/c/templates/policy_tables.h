/* The numbers of one trained policy, written by sb3-svpg. Only policy.c includes this file. */

#define STAMP {{ stamp }}
{% for macro, value in constants.items() %}
#define {{ macro }} {{ "(%s)" % value if value[0] == "-" else value }}
{% endfor %}

{% if IN_INTEGERS %}
/* A potential has FRACTION_BITS, and a rate of 1 is FULL_RATE. */
typedef int32_t Number;
typedef uint16_t Rate;
{% else %}
typedef float Number;
typedef float Rate;
/* Of an input before it is scaled. A learner counts the distinct values of a trace, so it needs all their digits. */
typedef {{ value_type }} Value;
{% endif %}

/* Elements of the observation: so many quantities; or one choice, which has an input for each of its values. */
typedef struct {
    int first, n_quantities, n_choices;
    int32_t lowest;
} Field;

{% if IN_INTEGERS %}
/* The inputs before `stop` have the level offset + slope x (value - least), in 2^-32, for a value within its limits. */
typedef struct {
    int stop, is_squashed;
    int32_t least, most;
    int64_t offset, slope;
} Scaling;
{% else %}
/* The inputs before `stop` have the level (value - low - rest) x scale. The rest is what a float lacks of low. */
typedef struct {
    int stop, is_squashed;
    float low, rest, scale;
} Scaling;
{% endif %}

{% if NORMALISES %}
/* A VecNormalize: (value - mean - rest) x scale, within the limit. */
typedef struct {
    int input;
    float mean, rest, scale, limit;
} Normaliser;

{% endif %}
{% if HAS_MEMORY %}
/* An input adds weight x value to its channel, once the value is within its limits. */
typedef struct {
    int channel;
{% if LEARNS %}
    int reading; /* whose statistics set the limits, or -1 */
{% endif %}
    Value weight, low, high;
} Tap;

/* It starts an episode as start x origin, shows trace + shown x origin, and becomes keep x trace + take x source. */
typedef struct {
    int origin, source;
    Value start, shown, keep, take;
} Trace;

{% endif %}
{% if LEARNS %}
/* Its weights are a row for each source, from `first` on among the network's. Likewise its feedback weights. */
typedef struct {
    int from_inputs, source, n_sources, target, n_targets;
    int first, first_twin; /* -1 if feedback goes through the forward weights */
    float gain, centre;    /* of a hidden source */
    float stride;          /* its share of the learning rate */
    const uint8_t *exists; /* 0 for each pruned synapse; NULL if there is none */
} Projection;

typedef struct {
    const Projection *projections;
    const int *layer_ends;
    int n_projections, n_hidden_layers, n_hidden, n_neurons, circuit_size, is_threshold;
    float bias_stride;
} Shape;

/* Numbers of policy_learned, from its byte `first` on, and the highest that their high word can be without its sign. */
typedef struct {
    int first, count, stride, is_double, is_signed;
    uint32_t highest;
} Span;
{% else %}
{% if HAS_CONVOLUTIONS %}
/* The sources lie on a padded grid of rows, columns and `depth` channels, on which the windows are `stride` apart. */
typedef struct {
    int padded_width, depth, height, width, stride, n_rows, n_columns;
    const {{ cell_type }} *cells; /* the place of each source on that grid */
} Windows;

{% endif %}
/* A source adds gain x its row of weights to the targets. */
typedef struct {
    int from_inputs, source, n_sources, target, width;
    const Number *gains;
    int has_own_gains; /* if not, the first is every source's */
    const {{ weight_type }} *weights;
{% if IS_PRUNED %}
    /* A pruned row lists its weights, with the number of targets to skip before each. NULL if the rows are whole. */
    const uint32_t *starts;
{% if HAS_PACKED_ROWS %}
    /* With no gaps here, they are among the weights: three bytes hold four gaps of 2 bits and four weights of 4. */
{% endif %}
    const uint8_t *gaps;
{% endif %}
{% if HAS_CONVOLUTIONS %}
    const Windows *windows; /* NULL if it is all to all */
{% endif %}
} Projection;
{% endif %}

{{ tables | join("\n\n") }}
