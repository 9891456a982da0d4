#include <stdint.h>
void hit(void);
volatile int v;
static const uint8_t lengths[4] = {3, 9, 2, 5};
char buffer[4000];

// => 255 proved
void by_type(uint8_t n) { for (int i = 0; i < n; i++) hit(); }
// => 40000 | --range n=0..40000
// => refused --loop-bound
void by_argument(int n) { for (int i = 0; i < n; i++) hit(); }
// => 9
void by_table(unsigned mode) { for (int i = 0; i < lengths[mode & 3]; i++) hit(); }
// => 45
void by_outer_loop(void) { for (int i = 0; i < 10; i++) for (int j = 0; j < i; j++) hit(); }
// => 7
void early_exit(void) { for (int i = 0; i < 100; i++) { if (i * i > 40) break; hit(); } }
// => 10
void wraps(void) { for (uint8_t i = 250; i != 4; i++) hit(); }
// => 65535
void wraps_from_anywhere(uint16_t from, uint16_t to) { for (uint16_t i = from; i != to; i++) hit(); }
// => refused no bound
void steps_over_its_end(void) { for (uint8_t i = 0; i != 7; i += 2) hit(); }
// => refused no bound
void never_above(uint8_t n) { for (uint8_t i = 0; i <= n; i++) hit(); }
// => 32
void shifts(unsigned x) { while (x) { x >>= 1; hit(); } }
// => 4000
void by_pointer(void) { for (char *p = buffer; p < buffer + sizeof buffer; p++) { *p = v; hit(); } }
// => 3334
void down_by_three(void) { for (int i = 10000; i > 0; i -= 3) hit(); }
// => 9000000
void nested(void) { for (int i = 0; i < 3000; i++) for (int j = 0; j < 3000; j++) hit(); }
// => refused in polls
void polls(void) { while (!(v & 1)) hit(); }
// => refused no bound
void counter_is_reset(void) { for (int i = 0; i < 5000; i++) { if (v) i = 0; hit(); } }
// => 15
// => 7 | --range count=1..7
void duff(unsigned count)
{
    count &= 15;
    unsigned rounds = (count + 3) / 4;
    if (count)
        switch (count % 4) {
        case 0: do { hit();
        case 3:      hit();
        case 2:      hit();
        case 1:      hit();
                } while (--rounds);
        }
}

/* Neither test alone ends it, for the step can jump over each. From 1000000 down to 0 by 16. */
// => 62500 | --range x=0..1000000
void two_tests(unsigned x) { while (x >= 15 && x != 15) { hit(); x -= 16; } }
