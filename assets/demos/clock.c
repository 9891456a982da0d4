/* Two tasks share one clock. Each is dear, but they never run on the same tick. */
volatile int adc, pwm, uart;
int filtered, logged;

void step(unsigned clock)
{
    if (clock % 4 == 0) {
        filtered = (3 * filtered + adc) / 4;
        filtered = (3 * filtered + adc) / 4;
        pwm = filtered;
    }
    if (adc > 900)
        pwm = 0;
    if (clock % 12 == 1) {
        uart = filtered >> 8;
        uart = filtered & 0xff;
        uart = ++logged;
    }
}
