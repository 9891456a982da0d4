// A build that passes -Wp,-DTAPS=50
// has fifty taps.
#ifndef TAPS
#define TAPS 1
#endif
volatile int port;

void step(void) {
    for (int i = 0; i < TAPS; i++) port = i;
}
