/* A row of independent checks, between a wake-up and a shut-down that exclude each other. */
volatile int sensor, alarm, power;

#define CHECK(limit)          \
    if (sensor > (limit)) {   \
        alarm = (limit);      \
        power = (limit) / 2;  \
    } else                    \
        power = sensor

void step(int temperature)
{
    if (temperature < 5) {
        power = 1; /* warm up */
        power = 2;
    }
    CHECK(107);
    CHECK(114);
    CHECK(121);
    CHECK(128);
    CHECK(135);
    CHECK(142);
    CHECK(149);
    CHECK(156);
    CHECK(163);
    CHECK(170);
    CHECK(177);
    CHECK(184);
    CHECK(191);
    CHECK(198);
    CHECK(205);
    if (temperature > 90) {
        power = 2; /* cool down */
        power = 0;
    }
}
