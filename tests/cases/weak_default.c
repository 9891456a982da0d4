// The linker takes the override in weak_override.cpp,
// which is far dearer than this default.
volatile int port;

__attribute__((weak)) void on_sample(int value) { (void)value; }

void step(void) { on_sample(port); }
