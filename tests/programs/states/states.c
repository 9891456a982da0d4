void hit(void);
volatile int v;
unsigned char heating, cooling, armed;
unsigned ticks, limit = 3, a, b;

void setup(void) { limit = 6; }

// => 2
// => 0 | --globals initial
// => 1 !(heating != 0 && cooling != 0) | --globals reachable
void exclusive(void)
{
    if (heating) hit();
    if (cooling) hit();
    int t = v;
    heating = t < 10;
    cooling = t > 30;
}
// The first hit comes after 700 steps, and the second never.
// => 1 ticks <= 700 | --globals reachable
void late(void) { if (ticks == 700) hit(); if (ticks >= 700) v = 1; if (ticks > 700) { hit(); hit(); } ticks = ticks < 700 ? ticks + 1 : 0; }
// It is tempting that `armed` stays 0, as it does for four thousand million steps.
// => 1 | --globals reachable
void tempting(void) { if (armed) hit(); if (++a == 0) armed = 1; }
// => 3 | --globals reachable
// => 6 | --globals reachable --init setup
// => 6 | --globals initial --init setup
// => refused no bound
void configured(void) { for (unsigned i = 0; i < limit; i++) hit(); }
// => 1 | --globals reachable
void through_a_pointer(unsigned *p) { if (b) hit(); *p = 1; }
