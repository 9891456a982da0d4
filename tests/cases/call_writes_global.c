// read_sensors has no body and may set `fault`,
// so one call of step can recover twice.
volatile int port;
int fault;
void read_sensors(void);

__attribute__((noinline)) static void recover(void) {
    for (int i = 0; i < 16; i++) port = i;
}

void step(void) {
    if (fault == 0) recover();
    read_sensors();
    if (fault != 0) recover();
}
