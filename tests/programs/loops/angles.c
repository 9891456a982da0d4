/* Floats that are stepped into a range. The comments and the drivers are as in related.c. */
#define BOUNDED __attribute__((noipa))
#define PI 3.14159265f
#define SWEEP(name, most) for (int i = -200; i <= 200; i++) sink = name(i * (most / 200))

float sinf(float);
volatile float sink;

/* wrap: --range angle=-100..100 */
BOUNDED float wrap(float angle)
{
    while (angle > PI) angle -= 2 * PI;
    while (angle < -PI) angle += 2 * PI;
    return angle;
}
void worst_wrap(void) { SWEEP(wrap, 100.0f); }

BOUNDED float guarded(float angle)
{
    if (angle > 500 || angle < -500) return 0;
    while (angle >= 2 * PI) angle -= 2 * PI;
    while (angle < 0) angle += 2 * PI;
    return angle;
}
void worst_guarded(void) { SWEEP(guarded, 500.0f); }

struct rotor { float angle, speed; };
/* advance: --range m->angle=0..6.3 --range m->speed=-30000..30000 --range dt=0..0.01 */
BOUNDED void advance(struct rotor *m, float dt)
{
    m->angle += m->speed * dt;
    while (m->angle >= 2 * PI) m->angle -= 2 * PI;
    while (m->angle < 0) m->angle += 2 * PI;
}
void worst_advance(void) { advance(&(struct rotor){ 6.29f, 30000 }, 0.01f); advance(&(struct rotor){ 0, -30000 }, 0.01f); }

/* wrap_by_doubles: --range angle=-50..50 */
BOUNDED float wrap_by_doubles(float angle)
{
    while (angle > 3.141592653589793) angle -= 2 * 3.141592653589793;
    while (angle < -3.141592653589793) angle += 2 * 3.141592653589793;
    return angle;
}
void worst_wrap_by_doubles(void) { SWEEP(wrap_by_doubles, 50.0f); }

/* wrapped_sine: --range angle=-100..100 */
BOUNDED float wrapped_sine(float angle) { return sinf(wrap(angle)) + 1; }
void worst_wrapped_sine(void) { SWEEP(wrapped_sine, 100.0f); }
