/* A row of independent checks, between a heater and a cooler that are never on together. */
#include "board.h"

#define CHECK(n, limit)                \
    if (ADC_SENSOR(n) > (limit)) {     \
        ALARMS = 1u << (n);            \
        RELAYS = (limit) / 2;          \
        PWM_DUTY = 0;                  \
        RELAYS = 0;                    \
    } else                             \
        WATCHDOG = ADC_SENSOR(n)

void check_sensors(int32_t outside)
{
    if (outside < 5) {
        RELAYS = 1; /* heat */
        RELAYS = 3;
    }
    CHECK(1, 107);
    CHECK(2, 114);
    CHECK(3, 121);
    CHECK(4, 128);
    CHECK(5, 135);
    CHECK(6, 142);
    CHECK(7, 149);
    CHECK(8, 156);
    CHECK(9, 163);
    CHECK(10, 170);
    CHECK(11, 177);
    CHECK(12, 184);
    CHECK(13, 191);
    CHECK(14, 198);
    if (outside > 90) {
        RELAYS = 4; /* cool */
        RELAYS = 12;
    }
}
