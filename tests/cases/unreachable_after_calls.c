// The path through the loop ends in a call, and counts.
#include <stdint.h>
volatile int s; void reboot(void), halt(void); /* neither returns */
void f(int x, int y) {
  if (x) { for (int i = 0; i < 200; i++) s = i; if (y) reboot(); else halt(); __builtin_unreachable(); }
}
