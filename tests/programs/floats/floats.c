void hit(void);
volatile int v;

// => 1
void order(float x) { if (x < 1) hit(); v = 0; if (x > 2) hit(); }
// => 2 confirmed by replay
void not_a_number(float x) { if (!(x < 1)) hit(); v = 0; if (!(x >= 1)) hit(); }
// => 1 confirmed by replay
void only_rounding_allows(float x) { if (x > 0 && x < 1e10f && x + 1 == x) hit(); }
// => 0
void only_exact_arithmetic_forbids(float x) { if (x > 0 && x < 10 && x + 1 > 12) hit(); }
// => 1
void equal_operands(float x, float y) { if (x * y > 5) hit(); v = 0; if (x * y < 4) hit(); }
// => 1 confirmed by replay
void conversions(short n) { if ((int)(n * 0.5f) == 1234) hit(); if ((float)n > 40000) hit(); }
// => 0 | --range x=-1.5..2.5
void ranged(float x) { if (x > 2.5f || x != x) hit(); }
