/* ---- Synapses ---- */

{% if HAS_PACKED_ROWS %}
/* A byte's two signed halves. They rely on two's complement, and on a right shift that keeps the sign. */
static inline Number upper_half(int byte)
{
    return (Number)(byte >> 4);
}

static inline Number lower_half(int byte)
{
    return (Number)((int32_t)((uint32_t)byte << 28) >> 28);
}

{% endif %}
/* Add amount x one row of weights. */
static void add_row(const Projection *one, int row, Number amount, Number *to)
{
{% if HAS_PACKED_ROWS %}
    if (one->starts && !one->gaps) {
        const int8_t *bytes = one->weights + one->starts[row], *end = one->weights + one->starts[row + 1];
        for (; bytes < end; bytes += 3, to += 4) {
            const int gaps = (uint8_t)bytes[0], first = bytes[1], second = bytes[2];
            (to += gaps & 3)[0] += amount * upper_half(first);
            (to += gaps >> 2 & 3)[1] += amount * lower_half(first);
            (to += gaps >> 4 & 3)[2] += amount * upper_half(second);
            (to += gaps >> 6)[3] += amount * lower_half(second);
        }
        return;
    }
{% endif %}
{% if IS_PRUNED %}
    if (one->starts) {
        for (uint32_t entry = one->starts[row], end = one->starts[row + 1]; entry < end; entry++) {
            to += one->gaps[entry];
            *to++ += amount * (Number)one->weights[entry];
        }
        return;
    }
{% endif %}
    const {{ weight_type }} *weights = one->weights + row * one->width;
    for (Number *stop = to + one->width; to < stop; to++)
        *to += amount * (Number)*weights++;
}

/* Add to the potentials of all neurons what one source sends through one projection. */
static void deliver(const Projection *one, int source, Number activity, Number *potentials)
{
    const Number amount = activity * one->gains[source * one->has_own_gains];
{% if HAS_CONVOLUTIONS %}
    const Windows *own = one->windows;
    if (own) {
        const int cell = (int)own->cells[source], place = cell / own->depth;
        const int y = place / own->padded_width, x = place % own->padded_width;
        /* Each window that covers the source meets it at another row dy and column dx of its own. */
        for (int dy = y % own->stride; dy < own->height && dy <= y; dy += own->stride)
            for (int dx = x % own->stride; dx < own->width && dx <= x; dx += own->stride) {
                const int row = (y - dy) / own->stride, column = (x - dx) / own->stride;
                if (row < own->n_rows && column < own->n_columns)
                    add_row(one, (dy * own->width + dx) * own->depth + cell % own->depth, amount,
                            potentials + one->target + (row * own->n_columns + column) * one->width);
            }
        return;
    }
{% endif %}
    add_row(one, source, amount, potentials + one->target);
}
{% if not PASSES_UP %}

/* The same through every projection that leaves an input, or a neuron. */
static void send(int from_inputs, int index, Number activity, Number *potentials)
{
    for (const Projection *one = projections; one < projections + N_PROJECTIONS; one++)
        if (one->from_inputs == from_inputs && index >= one->source && index < one->source + one->n_sources)
            deliver(one, index - one->source, activity, potentials);
}
{% endif %}
