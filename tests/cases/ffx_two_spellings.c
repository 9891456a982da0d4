// The flow facts name this loop twice, and only the weaker claim is safe.
#include <stdint.h>
volatile int s;
void f(int a, int b) {
  for (int i = 0; i < a; i++) s = i;
}
