/* A pump that fills, drains and, now and then, cleans itself. No state that it can reach has
 * two of its flags set, but only `--globals reachable` knows that. */
volatile int level, inlet, outlet, brush;
unsigned char filling, draining, cleaning;
unsigned strokes = 4, rounds;

static void ramp(volatile int *motor, unsigned steps)
{
    for (unsigned i = 0; i < (steps & 15); i++)
        *motor = level + i;
}

void step(void)
{
    if (filling)
        ramp(&inlet, strokes);
    if (draining)
        ramp(&outlet, strokes);
    if (cleaning)
        ramp(&brush, strokes);

    if (filling) {
        if (level > 900) {
            filling = 0;
            draining = 1;
        }
    } else if (draining) {
        if (level < 100) {
            draining = 0;
            rounds = rounds < 500 ? rounds + 1 : 0;
            cleaning = rounds == 0;
        }
    } else if (cleaning) {
        cleaning = 0;
        strokes = strokes < 8 ? strokes + 2 : 4;
    } else {
        filling = 1;
    }
}
