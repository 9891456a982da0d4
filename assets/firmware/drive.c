/* The current loop runs on each sample, and the slower work takes turns on a 1 kHz tick. */
#include "board.h"

volatile uint32_t ticks;
volatile int32_t wanted_speed, wanted_current, speed;

static int32_t current_sum, speed_sum, history[12], temperature, wear[8];
static uint32_t last_position;

static int32_t clamp(int32_t value, int32_t limit)
{
    if (value > limit)
        return limit;
    if (value < -limit)
        return -limit;
    return value;
}

void ADC_IRQHandler(void)
{
    int32_t error = wanted_current - (int32_t)ADC_CURRENT;
    if (error > 3000 || error < -3000) {
        PWM_DUTY = 0;
        ALARMS = 1;
        return;
    }
    current_sum = clamp(current_sum + error, 40000);
    PWM_DUTY = 2100 + clamp((error * 45 + current_sum * 3) / 64, 2000);
}

static APART int32_t smooth(int32_t sample)
{
    static const int16_t taps[12] = {2, 6, 14, 25, 37, 44, 44, 37, 25, 14, 6, 2};
    int32_t sum = 0;
    for (int i = 11; i > 0; i--) {
        history[i] = history[i - 1];
        sum += history[i] * taps[i];
    }
    history[0] = sample;
    return (sum + sample * taps[0]) / 256;
}

static APART void control_speed(void)
{
    uint32_t position = ENCODER;
    speed = smooth((int32_t)(position - last_position));
    last_position = position;
    int32_t error = wanted_speed - speed;
    speed_sum = clamp(speed_sum + error, 90000);
    wanted_current = clamp(error * 3 + speed_sum / 32, 2500);
}

static APART void read_temperature(void)
{
    int32_t sum = 0;
    for (int i = 0; i < 16; i++)
        sum += (int32_t)ADC_SENSOR(0) / 41 - 20;
    temperature += (sum / 16 - temperature) / 4;
    PWM_LIMIT = 4200 - temperature;
}

static APART void count_wear(void)
{
    for (int i = 0; i < 8; i++)
        wear[i] += (int32_t)(ADC_SENSOR(8 + i) * (uint32_t)speed) / 1000;
    ALARMS = wear[0] + wear[7] > 1 << 30;
}

void SysTick_Handler(void)
{
    uint32_t now = ++ticks;
    if (now % 2 == 0)
        control_speed();
    if (now % 4 == 1)
        read_temperature();
    if (now % 8 == 3)
        count_wear();
    if (now % 16 == 7)
        send_status();
    check_sensors((int32_t)ADC_SENSOR(15));
}
