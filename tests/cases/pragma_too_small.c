// The pragma is wrong: 4000000000 runs the body ten times.
// A warning says so, and the proved count is used.
volatile char port;

void step(unsigned value) {
    _Pragma("loopbound min 1 max 4")
    while (value) {
        port = '0' + value % 10;
        value /= 10;
    }
}
