// A bound for line 5 of the file of the same name in drv/ does not touch this loop.
#include <stdint.h>
volatile int s; void g(int);
void f(int n) {
  for (int i = 0; i < n; i++) s = i;
  g(n & 1); }
