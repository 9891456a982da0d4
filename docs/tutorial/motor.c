#include <stdint.h>

#define ADC_DATA (*(volatile uint32_t *)0x4001204c)
#define PWM_DUTY (*(volatile uint32_t *)0x40010034)

static uint32_t tick;
static int32_t integral, speed, temperature;
static int16_t history[8];

static void estimate_speed(void)
{
    int32_t sum = 0;
    for (int i = 0; i < 8; i++)
        sum += history[i] * (i + 1);
    speed = sum / 36;
}

static void watch_temperature(void)
{
    for (int i = 0; i < 8; i++)
        temperature += ((int32_t)ADC_DATA - temperature) / 10;
}

void motor_step(int32_t target, uint32_t samples)
{
    if (tick % 4 == 0)
        estimate_speed();
    for (uint32_t i = 0; i < samples; i++)
        history[i % 8] = ADC_DATA;
    if (tick % 4 == 2)
        watch_temperature();
    integral += target - speed;
    PWM_DUTY = 3 * (target - speed) + integral / 64;
    tick++;
}
