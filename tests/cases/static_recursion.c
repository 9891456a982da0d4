// The recursion of a static function, at most three deep.
#include <stdint.h>
volatile int s;
static void r(int n) { if (n > 0) { r(n - 1); s = n; } }
void f(int x) { r(x & 3); }
